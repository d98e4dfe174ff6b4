-- Lets the holder of a whole stage go on to the next with its outputs unstored, under the same
-- lease. Returns 0 if they are to be stored.
local consumer, leased, entries = ARGV[2], tonumber(ARGV[3]), cjson.decode(ARGV[4])
local batch, next_stage = ARGV[5], tonumber(ARGV[6])

if not owns(consumer, leased, entries) or #entries < stage_tasks(leased) then return 0 end
local tasks = stage_tasks(next_stage)
if tasks > 1 and redis.call('ZCOUNT', key('idle'), digits(now_us), '+inf') > 0 then return 0 end
redis.call('HSET', key('ahead'), batch, leased .. ' ' .. next_stage)
return 1
