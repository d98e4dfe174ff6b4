-- Restarts the lease on a claim. Returns whether it is still the caller's.
local consumer, stage, entries = ARGV[2], tonumber(ARGV[3]), cjson.decode(ARGV[4])

if not owns(consumer, stage, entries) then return 0 end
for _, entry in ipairs(entries) do
  redis.call('XCLAIM', tasks_key(stage), GROUP, consumer, 0, entry, 'JUSTID')
end
mark_alive(consumer)
return 1
