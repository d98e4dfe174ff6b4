-- Returns 'done', 'unready' or 'open'; the job's run and store; and whether any task can be had.
local consumer = ARGV[2]

if not absence() and job.finished then return { 'done', job.run, false, 0 } end
local refused = refusal()
if refused then return refused end
requeue_expired(consumer)
if job.state == 'failed' then return refusal() end
mark_alive(consumer)

local has_tasks = false
for stage = 0, #spec.stages - 1 do has_tasks = has_tasks or count_tasks(stage) > 0 end
return { job.assets and 'open' or 'unready', job.run, job.store or false, has_tasks and 1 or 0 }
