-- Returns how many batches' worth of tasks the workers hold.
local absent = absence()
if absent then return absent end

local batches = 0
for stage = 0, #spec.stages - 1 do
  local _, running = count_tasks(stage)
  batches = batches + math.ceil(running / stage_tasks(stage))
end
return batches
