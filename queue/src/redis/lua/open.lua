-- Creates a job, or finds the same one again. A failed one starts over with its unfinished batches.
-- The run that the caller names, if any, is replaced.
-- Returns its run, whether it needs its assets, and whether blobs of a failed attempt are left.
local new_run, new_spec = ARGV[2], ARGV[3]

if job.format and not spec then return refuse('FORMAT', job.format) end
local is_new = not job.format or job.purged or job.run == run
if not is_new and job.spec ~= new_spec then return refuse('OTHERINPUTS') end
if not is_new then refusal() end
local is_retry = not is_new and job.state == 'failed'

if is_new then
  if spec then delete_queue() end
  redis.call('UNLINK', KEYS[1], key('results'), key('spans'), key('events'))
  job, spec = {}, cjson.decode(new_spec)
  set('format', FORMAT)
  set('run', new_run)
  set('spec', new_spec)
  set('created', digits(now_us))
end

if is_new or is_retry then
  delete_queue()
  job.assets = nil
  redis.call('HDEL', KEYS[1], 'assets', 'error')
  local done = redis.call('HLEN', key('results'))
  for stage = 0, #spec.stages - 1 do
    redis.call('XGROUP', 'CREATE', tasks_key(stage), GROUP, '0', 'MKSTREAM')
    set('done:' .. stage, done * stage_tasks(stage))
    set('failed:' .. stage, 0)
  end
  set('first_missing', 0)
  set('state', 'running')
  announce()
end

return { job.run, job.state == 'running' and not job.assets and 1 or 0, is_retry and 1 or 0 }
