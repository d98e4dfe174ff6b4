-- Returns those of the given blobs' keys that the job will never read.
-- A blob that the job does not know may be on its way in, so it stays while it could still be taken.
local absent = absence()
if absent then return absent end

local function holds(references, blob) return string.find(references or '', blob .. ' ', 1, true) ~= nil end

-- The earliest stage whose outputs a batch under way still needs.
local function needed_stage(batch)
  local earliest = math.huge
  for _, field in ipairs(redis.call('HKEYS', batch_key(batch))) do
    earliest = math.min(earliest, tonumber(string.match(field, '^output:(%-?%d+):')) or math.huge)
  end
  return earliest < math.huge and earliest or -1
end

local function is_garbage(blob)
  local folder, name = string.match(blob, '^[^/]+/[^/]+/(%a+)/(.+)$')
  if job.purged or folder == 'work' and job.finished then return true end
  if not folder then return false end
  if string.find(name, '^asset') then return job.assets and not holds(job.assets, blob) end
  if string.find(name, '^note') then return (job.note or job.finished) and not holds(job.note, blob) end

  local batch = string.match(name, '^batch(%d+)')
  if not batch then return false end
  local result = redis.call('HGET', key('results'), batch)
  if result then return not holds(result, blob) end
  local stage = tonumber(string.match(name, '%-stage(%d+)%-'))
  if stage then return stage < needed_stage(batch) end
  return redis.call('HEXISTS', batch_key(batch), input_fields(0)[1]) == 0 and needed_stage(batch) >= 0
end

local garbage = {}
for i = 2, #ARGV do
  if is_garbage(ARGV[i]) then garbage[#garbage + 1] = ARGV[i] end
end
return garbage
