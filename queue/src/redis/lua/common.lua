-- Precedes every script. KEYS[1] is the job's hash, whose hash tag all its other keys share.
-- ARGV[1] is the run that the caller means, or '' for whichever job has the name now.

local FORMAT = '1'
-- A release that knows no store must leave such a job alone.
local FORMAT_WITH_STORE = '1+store'
local GROUP = 'workers'
local MAX_ATTEMPTS = 5
-- Lua's `unpack` fails at about 8,000.
local MOST_ARGUMENTS = 1000
local MOST_WAKE_UPS = 4096

local prefix = string.sub(KEYS[1], 1, -#'job' - 1)
local job_name = string.match(prefix, '{(.*)}')
local run = ARGV[1]

-- While a cluster moves the job's slot, any of its keys may be gone, and a step would fail half-way.
-- Only then is it an error to ask for a key that never exists.
if type(redis.pcall('EXISTS', prefix .. 'nothing')) == 'table' then
  return redis.error_reply('TRYAGAIN the keys of job ' .. job_name .. ' are on two nodes')
end

local clock = redis.call('TIME')
local now_us = clock[1] * 1000000 + clock[2]

local job = {}
do
  local fields = redis.call('HGETALL', KEYS[1])
  for i = 1, #fields, 2 do job[fields[i]] = fields[i + 1] end
end
local spec = (job.format == FORMAT or job.format == FORMAT_WITH_STORE) and cjson.decode(job.spec)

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

-- Adds to a counter, which a later `save` writes together with the others.
local unsaved = {}
local function add(field, amount)
  job[field] = digits((job[field] or 0) + amount)
  unsaved[#unsaved + 1], unsaved[#unsaved + 2] = field, job[field]
end

local function save()
  if #unsaved > 0 then redis.call('HSET', KEYS[1], unpack(unsaved)) end
  unsaved = {}
end

local function announce()
  redis.call('XADD', key('events'), 'MAXLEN', 1, '*', 'state', job.state)
end

local function wake(workers)
  for _ = 1, math.min(workers, MOST_WAKE_UPS - redis.call('LLEN', key('wake'))) do
    redis.call('RPUSH', key('wake'), 1)
  end
end

-- Wakes an idle worker for each new task.
local function offer(tasks)
  local idle = redis.call('ZCOUNT', key('idle'), digits(now_us), '+inf')
  if idle > 0 then wake(math.min(tasks, idle)) end
  announce()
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
    local streams = {}
    for stage = 0, #spec.stages - 1 do streams[stage + 1] = tasks_key(stage) end
    if redis.call('EXISTS', unpack(streams)) < #streams then
      fail_job('Redis lost its queue of tasks, through eviction or deletion')
    end
  end
  if job.state == 'failed' then return refuse('FAILED', job.error) end
  if job.purged then return refuse('CANCELLED') end
end

-- A reference to a blob is 'KEY LENGTH HASH'.
local function count_bytes(blobs)
  local bytes = 0
  for _, blob in ipairs(blobs) do bytes = bytes + string.match(blob, ' (%d+) ') end
  add('bytes', bytes)
end

-- The reply to a caller that has stored blobs: those that the job does not take, whether it is done
-- now, and whether the caller should sweep.
local function recorded(unwanted, should_sweep)
  save()
  return { unwanted, #unwanted == 0 and job.state == 'done' and 1 or 0, should_sweep and 1 or 0 }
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
end

-- A stage's queued and running tasks. Finished ones have left the stream.
local function count_tasks(stage)
  local tasks = redis.call('XLEN', tasks_key(stage))
  if tasks == 0 then return 0, 0 end
  -- Unlike XPENDING, this does not list a thousand consumers.
  local running = redis.call('XINFO', 'GROUPS', tasks_key(stage))[1][6]
  return tasks - running, running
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
  -- A claim's entries are neighbours in their stream.
  local first, last = entries[1], entries[#entries]
  return #redis.call('XPENDING', tasks_key(stage), GROUP, first, last, #entries, consumer) == #entries
end

local function remove_tasks(stage, batch, entries)
  for first = 1, #entries, MOST_ARGUMENTS do
    local last = math.min(#entries, first + MOST_ARGUMENTS - 1)
    redis.call('XACK', tasks_key(stage), GROUP, unpack(entries, first, last))
    redis.call('XDEL', tasks_key(stage), unpack(entries, first, last))
  end
  redis.call('HDEL', key('ahead'), batch)
end

-- Queues a task again as a new entry, which its old owner has no hold on. A cause costs an attempt.
local function requeue(stage, entry, cause)
  local fields = redis.call('XRANGE', tasks_key(stage), entry, entry)[1][2]
  local batch, kernel = fields[2], fields[4]
  remove_tasks(stage, batch, { entry })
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
  offer(1)
end

-- Deletes everything about the batches under way.
local function delete_queue()
  for _, batch in ipairs(redis.call('SMEMBERS', key('under_way'))) do
    redis.call('UNLINK', batch_key(batch))
  end
  for stage = 0, #spec.stages - 1 do redis.call('UNLINK', tasks_key(stage)) end
  redis.call('UNLINK', key('under_way'), key('ahead'), key('workers'), key('idle'), key('pace'), key('wake'))
end

