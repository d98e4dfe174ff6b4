-- Returns how many batches' worth of tasks the workers hold, and one for each idle worker. Workers that
-- share a batch for want of others count one each, or the window would never outgrow the sharing.
local absent = absence()
if absent then return absent end

local batches = redis.call('ZCOUNT', key('idle'), digits(now_us), '+inf')
for stage = 0, #spec.stages - 1 do
  local _, running = count_tasks(stage)
  batches = batches + math.ceil(running / stage_tasks(stage))
end
return math.max(batches, redis.call('ZCOUNT', key('workers'), digits(now_us), '+inf'))
