-- Queues a claim's tasks again. With a cause, that counts as a failed attempt.
local consumer, stage, entries = ARGV[2], tonumber(ARGV[3]), cjson.decode(ARGV[4])
local cause = ARGV[5]

if not owns(consumer, stage, entries) then return 0 end
for _, entry in ipairs(entries) do requeue(stage, entry, cause) end
return 1
