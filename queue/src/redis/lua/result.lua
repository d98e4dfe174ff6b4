-- Returns a batch's result and spans, or nil while it has none.
local batch = ARGV[2]

local refused = refusal()
if refused then return refused end
local result = redis.call('HGET', key('results'), batch)
if not result and job.finished then return refuse('VANISHED') end
return result and { result, redis.call('HGET', key('spans'), batch) or '[]' }
