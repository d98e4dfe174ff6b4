-- Returns the number of batches under way, and the first few that have not been submitted.
local most = tonumber(ARGV[2])

local refused = refusal()
if refused then return refused end

local missing = {}
for batch = tonumber(job.first_missing), spec.batches - 1 do
  if #missing == most then break end
  if not is_submitted(batch) then missing[#missing + 1] = batch end
end
local first_missing = missing[1] or spec.batches
if first_missing ~= tonumber(job.first_missing) then set('first_missing', first_missing) end
return { redis.call('SCARD', key('under_way')), missing }
