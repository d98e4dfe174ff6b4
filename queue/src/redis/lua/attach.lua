-- Records the job's assets or its note, once.
local field, blobs = ARGV[2], { unpack(ARGV, 3) }

local refused = refusal()
if refused then return refused end
local references = table.concat(blobs, '\n')
if job.state == 'running' and not job[field] then
  set(field, references)
  count_bytes(blobs)
  announce()
end
return recorded(job[field] == references and {} or blobs)
