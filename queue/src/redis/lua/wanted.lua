-- Returns the number of batches under way, and the first that have not been submitted: enough to
-- fill the window, and at least one.
local window = tonumber(ARGV[2])

local refused = refusal()
if refused then return refused end

local under_way = redis.call('SCARD', key('under_way'))
local most, missing = math.max(1, window - under_way), {}
if under_way + redis.call('HLEN', key('results')) == spec.batches then return { under_way, missing } end
for batch = tonumber(job.first_missing), spec.batches - 1 do
  if #missing == most then break end
  if not is_submitted(batch) then missing[#missing + 1] = batch end
end
local first_missing = missing[1] or spec.batches
if first_missing ~= tonumber(job.first_missing) then set('first_missing', first_missing) end
return { under_way, missing }
