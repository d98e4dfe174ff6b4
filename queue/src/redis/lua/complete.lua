-- Records a claim's outputs, acknowledges its tasks and queues the tasks that waited for them.
local consumer, leased, entries = ARGV[2], tonumber(ARGV[3]), cjson.decode(ARGV[4])
local batch, kernels, outputs = ARGV[5], cjson.decode(ARGV[6]), cjson.decode(ARGV[7])
-- For each stage computed, from the leased one on: how long ago it started and ended.
local ages_us = cjson.decode(ARGV[8])
local stage = leased + #ages_us - 1

local PACE_BATCHES = 64

local function output_field(i) return 'output:' .. stage .. ':' .. kernels[i] end

if not owns(consumer, leased, entries) then
  -- A caller whose first reply got lost must not delete what that call recorded.
  return recorded(redis.call('HGET', batch_key(batch), output_field(1)) == outputs[1]
    or redis.call('HGET', key('results'), batch) == outputs[1])
end

for _, entry in ipairs(entries) do remove_task(leased, entry) end
for i, output in ipairs(outputs) do redis.call('HSET', batch_key(batch), output_field(i), output) end
mark_alive(consumer)

local function job_time(ago_us) return digits(math.max(0, now_us - ago_us - job.created)) end
local spans = redis.call('HGET', batch_key(batch), 'spans')
for computed = leased, stage do
  local tasks = computed == leased and #entries or stage_tasks(computed)
  local ago_us = ages_us[computed - leased + 1]
  redis.call('HINCRBY', KEYS[1], 'done:' .. computed, tasks)
  spans = (spans and spans .. ',' or '')
    .. string.format('{"worker":%s,"stage":%d,"tasks":%d,"start_us":%s,"end_us":%s}',
      cjson.encode((split_consumer(consumer))), computed, tasks,
      job_time(ago_us[1]), job_time(ago_us[2]))
end
redis.call('HSET', batch_key(batch), 'spans', spans)

if redis.call('HINCRBY', batch_key(batch), 'unfinished', -#entries) > 0 then
  return recorded(true)
end

local spare = {}
for _, field in ipairs(input_fields(leased)) do
  spare[#spare + 1] = redis.call('HGET', batch_key(batch), field) or nil
  redis.call('HDEL', batch_key(batch), field)
end
if stage < #spec.stages - 1 then
  queue_stage(stage + 1, batch)
  return recorded(true, spare)
end

redis.call('HSET', key('results'), batch, outputs[1])
redis.call('HSET', key('spans'), batch, '[' .. spans .. ']')
redis.call('UNLINK', batch_key(batch))
redis.call('SREM', key('under_way'), batch)
redis.call('RPUSH', key('pace'), digits(now_us))
redis.call('LTRIM', key('pace'), -PACE_BATCHES - 1, -1)
if redis.call('HLEN', key('results')) == spec.batches then
  set('state', 'done')
  set('finished', digits(now_us))
  delete_queue()
end
announce()
return recorded(true, spare)
