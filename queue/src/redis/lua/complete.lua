-- Records a claim's outputs, acknowledges its tasks and queues the tasks that waited for them.
local consumer, leased, entries = ARGV[2], tonumber(ARGV[3]), cjson.decode(ARGV[4])
local batch, kernels, outputs = ARGV[5], cjson.decode(ARGV[6]), cjson.decode(ARGV[7])
-- For each stage computed, from the leased one on: how long ago it started and ended.
local ages_us = cjson.decode(ARGV[8])
local stage = leased + #ages_us - 1

local PACE_BATCHES = 64
-- In a store, a sweep is what deletes used blobs. In Redis it only finds orphans.
local SWEEP_INTERVAL_US = job.store and 5000000 or 60000000

local function output_field(i) return 'output:' .. stage .. ':' .. kernels[i] end

if not owns(consumer, leased, entries) then
  -- A caller whose first reply got lost must not delete what that call recorded.
  local is_taken = redis.call('HGET', batch_key(batch), output_field(1)) == outputs[1]
    or redis.call('HGET', key('results'), batch) == outputs[1]
  return recorded(is_taken and {} or outputs)
end

remove_tasks(leased, batch, entries)
count_bytes(outputs)
mark_alive(consumer)
local since_sweep_us = now_us - (job.swept or job.started or job.created)
local should_sweep = math.abs(since_sweep_us) >= SWEEP_INTERVAL_US
if should_sweep then set('swept', digits(now_us)) end

local function job_time(ago_us) return digits(math.max(0, now_us - ago_us - job.created)) end
local spans, unfinished = unpack(redis.call('HMGET', batch_key(batch), 'spans', 'unfinished'))
for computed = leased, stage do
  local tasks = computed == leased and #entries or stage_tasks(computed)
  local ago_us = ages_us[computed - leased + 1]
  add('done:' .. computed, tasks)
  add('busy_us:' .. computed, math.max(0, ago_us[1] - ago_us[2]))
  spans = (spans and spans .. ',' or '')
    .. string.format('{"worker":%s,"stage":%d,"tasks":%d,"start_us":%s,"end_us":%s}',
      cjson.encode((split_consumer(consumer))), computed, tasks,
      job_time(ago_us[1]), job_time(ago_us[2]))
end
unfinished = (unfinished or 0) - #entries

local function record_outputs()
  for i, output in ipairs(outputs) do redis.call('HSET', batch_key(batch), output_field(i), output) end
  redis.call('HSET', batch_key(batch), 'spans', spans, 'unfinished', unfinished)
end

if unfinished > 0 then
  record_outputs()
  return recorded({}, should_sweep)
end

-- Blobs in Redis go in this very step, so that a failover loses both or neither.
if not job.store then
  for _, field in ipairs(input_fields(leased)) do
    local path = string.match(redis.call('HGET', batch_key(batch), field) or '', '/(%S+)')
    if path then redis.call('UNLINK', key('blob:' .. path)) end
  end
end
if stage < #spec.stages - 1 then
  for _, field in ipairs(input_fields(leased)) do redis.call('HDEL', batch_key(batch), field) end
  record_outputs()
  queue_stage(stage + 1, batch)
  offer(stage_tasks(stage + 1))
  return recorded({}, should_sweep)
end

redis.call('HSET', key('results'), batch, outputs[1])
redis.call('HSET', key('spans'), batch, '[' .. spans .. ']')
redis.call('UNLINK', batch_key(batch))
redis.call('SREM', key('under_way'), batch)
if redis.call('RPUSH', key('pace'), digits(now_us)) > PACE_BATCHES + 1 then
  redis.call('LPOP', key('pace'))
end
if tonumber(job['done:' .. stage]) >= spec.batches and redis.call('HLEN', key('results')) == spec.batches then
  set('state', 'done')
  set('finished', digits(now_us))
  local workers = redis.call('ZCARD', key('workers'))
  delete_queue()
  wake(workers)
  redis.call('EXPIRE', key('wake'), 5)
end
announce()
return recorded({}, should_sweep)
