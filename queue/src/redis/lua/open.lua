-- Creates a job, or finds the same one again. A failed one starts over with its unfinished batches.
-- The run that the caller names, if any, is replaced.
-- Returns its run and store, whether it needs its assets, whether blobs of a failed attempt are left,
-- and whether it has no data yet.
local new_run, new_spec, store = ARGV[2], ARGV[3], ARGV[4] ~= '' and ARGV[4]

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

local needs_assets = job.state == 'running' and not job.assets
-- Until then its place can change, so that a mistyped store costs nothing.
local is_empty = needs_assets and not job.note and redis.call('EXISTS', key('results'), key('under_way')) == 0
if is_empty then
  set('format', store and FORMAT_WITH_STORE or FORMAT)
  job.store = store
  if store then set('store', store) else redis.call('HDEL', KEYS[1], 'store') end
end

local function flag(is_so) return is_so and 1 or 0 end
return { job.run, job.store or false, flag(needs_assets), flag(is_retry), flag(is_empty) }
