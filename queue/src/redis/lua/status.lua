-- Returns a job's counts, all from one instant. A caller that names a run wants it alive.
local absent = absence()
if absent then return absent end
local refused = refusal()
if refused and run ~= '' then return refused end

local stages = {}
for stage = 0, #spec.stages - 1 do
  local queued, running = count_tasks(stage)
  local done, failed, busy_us = job['done:' .. stage], job['failed:' .. stage], job['busy_us:' .. stage]
  stages[stage + 1] = { queued, running, done, failed, busy_us or 0 }
end

-- A stream shows the stage that was leased, even once its worker has carried on.
local RUNNING, DONE = 2, 3
for _, ahead in ipairs(redis.call('HVALS', key('ahead'))) do
  local leased, reached = string.match(ahead, '(%d+) (%d+)')
  for stage = tonumber(leased), reached - 1 do
    local passed, following = stages[stage + 1], stages[stage + 2]
    passed[RUNNING] = passed[RUNNING] - stage_tasks(stage)
    passed[DONE] = passed[DONE] + stage_tasks(stage)
    following[RUNNING] = following[RUNNING] + stage_tasks(stage + 1)
  end
end

local pace = { 0, 0 }
if job.finished then
  pace = { spec.batches, job.finished - job.started }
elseif job.state == 'running' and redis.call('EXISTS', key('pace')) == 1 then
  local since = redis.call('LINDEX', key('pace'), 0)
  pace = { redis.call('LLEN', key('pace')) - 1, now_us - since }
end

local under_way = redis.call('SCARD', key('under_way'))
local workers = redis.call('ZCOUNT', key('workers'), digits(now_us), '+inf')
local totals = { under_way, job.retries or 0, workers, job.bytes or 0 }
return { job.spec, job.state, job.error or false, stages, pace, totals, job.store or false }
