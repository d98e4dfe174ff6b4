-- Ends a job and deletes all but its hash, which tells workers and `status` of the end for a week.
-- Returns its run and store.
local state = ARGV[2]

local WEEK_SECONDS = 7 * 24 * 3600

local absent = absence()
if absent then return absent end

delete_queue()
redis.call('UNLINK', key('results'), key('spans'))
redis.call('HDEL', KEYS[1], 'assets', 'note', 'error')
set('state', job.finished and state or 'cancelled')
set('purged', 1)
announce()
redis.call('EXPIRE', KEYS[1], WEEK_SECONDS)
redis.call('EXPIRE', key('events'), WEEK_SECONDS)
return { job.run, job.store or false }
