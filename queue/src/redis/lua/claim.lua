-- Leases sibling tasks to a worker. Returns 'done', 'nothing' or 'tasks', and the claims.
local consumer, is_busy, most_claims = ARGV[2], ARGV[3] == '1', tonumber(ARGV[4])

-- An idle worker asks again every second.
local IDLE_US = 2000000

local function read_tasks(stage, count)
  return redis.call(
    'XREADGROUP', 'GROUP', GROUP, consumer, 'COUNT', count, 'STREAMS', tasks_key(stage), '>')[1][2]
end

-- The next task of a stage, and the siblings right behind it, up to `most` in all. Returns the
-- claim and its number of tasks, or nothing if the job has failed.
local function take_siblings(stage, most)
  local first = read_tasks(stage, 1)[1]
  local batch = first[2][2]
  local entries, kernels = { first[1] }, { first[2][4] }
  local behind = redis.call('XRANGE', tasks_key(stage), '(' .. first[1], '+', 'COUNT', most)
  for _, task in ipairs(behind) do
    if #entries == most or task[2][2] ~= batch then break end
    entries[#entries + 1], kernels[#kernels + 1] = task[1], task[2][4]
  end
  if #entries > 1 then read_tasks(stage, #entries - 1) end

  local inputs = {}
  for i, field in ipairs(input_fields(stage)) do
    inputs[i] = redis.call('HGET', batch_key(batch), field)
    if not inputs[i] then
      return fail_job('Redis lost its record of batch ' .. batch .. ', through eviction or deletion')
    end
  end
  local tasks = {}
  for i, each in ipairs(spec.stages) do tasks[i] = each.tasks end
  return { job.run, job.store or false, stage, tasks, batch, kernels, entries, inputs }, #entries
end

-- A job that finished stays finished for its workers, even once its storage is freed.
if not absence() and job.finished then return { 'done', {} } end
local refused = refusal()
if refused then return refused end

requeue_expired(consumer)
if job.state == 'failed' then return refusal() end
mark_alive(consumer)

local queued = {}
for stage = 0, #spec.stages - 1 do queued[stage] = count_tasks(stage) end

local idle_others = redis.call('ZCOUNT', key('idle'), digits(now_us), '+inf')
if idle_others > 0 then
  redis.call('ZREM', key('idle'), consumer)
  idle_others = redis.call('ZCOUNT', key('idle'), digits(now_us), '+inf')
end

local claims = {}
while #claims < most_claims do
  local latest, groups = nil, 0
  for stage = 0, #spec.stages - 1 do
    if queued[stage] > 0 then latest = stage end
    groups = groups + math.ceil(queued[stage] / stage_tasks(stage))
  end
  if not latest or (is_busy and groups <= idle_others) then break end
  -- Siblings share their rotations, so they are split only among workers that would get nothing.
  local sharers = math.max(1, math.floor((idle_others + 1) / groups))
  local claim, taken =
    take_siblings(latest, math.ceil(math.min(queued[latest], stage_tasks(latest)) / sharers))
  if not claim then return refusal() end
  claims[#claims + 1], queued[latest] = claim, queued[latest] - taken
end

if #claims == 0 then
  if not is_busy then
    redis.call('ZADD', key('idle'), digits(now_us + IDLE_US), consumer)
    -- Whatever these announced has been taken.
    redis.call('DEL', key('wake'))
  end
  return { 'nothing', {} }
end
if not job.started then set('started', digits(now_us)) end
if redis.call('EXISTS', key('pace')) == 0 then redis.call('RPUSH', key('pace'), digits(now_us)) end
return { 'tasks', claims }
