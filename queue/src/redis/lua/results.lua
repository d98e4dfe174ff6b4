-- Returns the results and the spans of a range of batches, up to the first that has none.
local first, after = tonumber(ARGV[2]), tonumber(ARGV[3])

local refused = refusal()
if refused then return refused end
local results, spans = {}, {}
for batch = first, after - 1 do
  local result = redis.call('HGET', key('results'), batch)
  if not result and job.finished and batch == first then return refuse('VANISHED') end
  if not result then break end
  results[#results + 1], spans[#spans + 1] = result, redis.call('HGET', key('spans'), batch) or '[]'
end
return { results, spans }
