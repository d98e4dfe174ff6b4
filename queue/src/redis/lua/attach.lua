-- Records the job's assets or its note, once. Returns whether the job uses these very blobs.
local field, blobs = ARGV[2], ARGV[3]

local refused = refusal()
if refused then return refused end
if job.state == 'running' and not job[field] then set(field, blobs) end
return recorded(job[field] == blobs)
