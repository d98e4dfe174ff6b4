-- Precedes every script. KEYS[1] is the job's hash, whose hash tag all its other keys share.
-- ARGV[1] is the run that the caller means, or '' for whichever job has the name now.

local FORMAT = '1'
local GROUP = 'workers'
local MAX_ATTEMPTS = 5

local prefix = string.sub(KEYS[1], 1, -#'job' - 1)
local job_name = string.match(prefix, '{(.*)}')
local run = ARGV[1]

local clock = redis.call('TIME')
local now_us = clock[1] * 1000000 + clock[2]

local job = {}
do
  local fields = redis.call('HGETALL', KEYS[1])
  for i = 1, #fields, 2 do job[fields[i]] = fields[i + 1] end
end
local spec = job.format == FORMAT and cjson.decode(job.spec)

-- Lua would print a time in microseconds with an exponent.
local function digits(number) return string.format('%.0f', number) end
local function key(name) return prefix .. name end
local function tasks_key(stage) return prefix .. 'tasks:' .. stage end
local function batch_key(batch) return prefix .. 'batch:' .. batch end
local function stage_tasks(stage) return spec.stages[stage + 1].tasks end

local function set(field, value)
  job[field] = value
  redis.call('HSET', KEYS[1], field, value)
end

local function announce()
  redis.call('XADD', key('events'), 'MAXLEN', 1, '*', 'state', job.state)
end

local function fail_job(cause)
  set('state', 'failed')
  set('error', cause)
  announce()
end

local function refuse(code, detail)
  return redis.error_reply(code .. ' ' .. job_name .. (detail and ' ' .. detail or ''))
end

-- The reply for a caller whose job is not there, or nil.
local function absence()
  if not job.format then return refuse(run == '' and 'NOJOB' or 'VANISHED') end
  if not spec then return refuse('FORMAT', job.format) end
  if run ~= '' and run ~= job.run then return refuse('VANISHED') end
end

-- The same, also for a job that failed or was cancelled.
local function refusal()
  local absent = absence()
  if absent then return absent end
  if job.state == 'running' then
    for stage = 0, #spec.stages - 1 do
      if redis.call('EXISTS', tasks_key(stage)) == 0 then
        fail_job('Redis lost its queue of tasks, through eviction or deletion')
        break
      end
    end
  end
  if job.state == 'failed' then return refuse('FAILED', job.error) end
  if job.purged then return refuse('CANCELLED') end
end

-- The reply to a caller that has stored blobs: whether the job takes them, and what it can spare.
local function recorded(is_taken, spare)
  return { is_taken and 1 or 0, is_taken and job.state == 'done' and 1 or 0, spare or {} }
end

local function is_submitted(batch)
  return redis.call('SISMEMBER', key('under_way'), batch) == 1
    or redis.call('HEXISTS', key('results'), batch) == 1
end

local function queue_task(stage, batch, kernel)
  redis.call('XADD', tasks_key(stage), '*', 'batch', batch, 'kernel', kernel)
end

local function queue_stage(stage, batch)
  for kernel = 0, stage_tasks(stage) - 1 do queue_task(stage, batch, kernel) end
  redis.call('HSET', batch_key(batch), 'unfinished', stage_tasks(stage))
  announce()
end

-- A stage's queued and running tasks. Finished ones have left the stream.
local function count_tasks(stage)
  if redis.call('EXISTS', tasks_key(stage)) == 0 then return 0, 0 end
  local running = redis.call('XPENDING', tasks_key(stage), GROUP)[1]
  return redis.call('XLEN', tasks_key(stage)) - running, running
end

-- The blobs that a stage reads. The submitted batch counts as the one output of stage -1.
local function input_fields(stage)
  local fields = {}
  for kernel = 0, (stage == 0 and 1 or stage_tasks(stage - 1)) - 1 do
    fields[#fields + 1] = 'output:' .. (stage - 1) .. ':' .. kernel
  end
  return fields
end

-- A consumer is named 'worker/lease', so that anyone can tell when its tasks expire.
local function split_consumer(consumer)
  local worker, lease_ms = string.match(consumer, '^(.*)/(%d+)$')
  return worker, tonumber(lease_ms)
end

local function mark_alive(consumer)
  local _, lease_ms = split_consumer(consumer)
  redis.call('ZADD', key('workers'), digits(now_us + math.max(lease_ms, 3000) * 1000), consumer)
end

-- XCLAIM and XACK do not check the owner, so everything that uses them asks here first.
local function owns(consumer, stage, entries)
  if absence() or job.state ~= 'running' or refusal() then return false end
  for _, entry in ipairs(entries) do
    if #redis.call('XPENDING', tasks_key(stage), GROUP, entry, entry, 1, consumer) == 0 then
      return false
    end
  end
  return true
end

-- Takes a task out of its stream, and returns its batch and kernel.
local function remove_task(stage, entry)
  local fields = redis.call('XRANGE', tasks_key(stage), entry, entry)[1][2]
  redis.call('XACK', tasks_key(stage), GROUP, entry)
  redis.call('XDEL', tasks_key(stage), entry)
  redis.call('HDEL', key('ahead'), fields[2])
  return fields[2], fields[4]
end

-- Queues a task again as a new entry, which its old owner has no hold on. A cause costs an attempt.
local function requeue(stage, entry, cause)
  local batch, kernel = remove_task(stage, entry)
  if cause then
    local field = 'attempts:' .. stage .. ':' .. kernel
    if redis.call('HINCRBY', batch_key(batch), field, 1) >= MAX_ATTEMPTS then
      redis.call('HINCRBY', KEYS[1], 'failed:' .. stage, 1)
      return fail_job(string.format('%s of batch %s failed %d times, last because %s',
        spec.stages[stage + 1].name, batch, MAX_ATTEMPTS, cause))
    end
    redis.call('HINCRBY', KEYS[1], 'retries', 1)
  end
  queue_task(stage, batch, kernel)
  announce()
end

-- Deletes everything about the batches under way.
local function delete_queue()
  for _, batch in ipairs(redis.call('SMEMBERS', key('under_way'))) do
    redis.call('UNLINK', batch_key(batch))
  end
  for stage = 0, #spec.stages - 1 do redis.call('UNLINK', tasks_key(stage)) end
  redis.call('UNLINK', key('under_way'), key('ahead'), key('workers'), key('idle'), key('pace'))
end

