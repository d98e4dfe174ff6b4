-- Follows common.lua in the scripts by which a worker looks for tasks.

-- This costs more than a claim, so it is done only a few times within the caller's lease.
local function requeue_expired(consumer)
  local interval_us = math.min(select(2, split_consumer(consumer)) * 1000 / 4, 2000000)
  if math.abs(now_us - (job.reaped or 0)) < interval_us then return end
  for stage = 0, #spec.stages - 1 do
    local summary = redis.call('XPENDING', tasks_key(stage), GROUP)
    local shortest_ms = math.huge
    for _, holder in ipairs(summary[4] or {}) do
      shortest_ms = math.min(shortest_ms, (select(2, split_consumer(holder[1]))))
    end
    local silent = summary[1] == 0 and {}
      or redis.call('XPENDING', tasks_key(stage), GROUP, 'IDLE', shortest_ms, '-', '+', summary[1])
    for _, task in ipairs(silent) do
      local worker, lease_ms = split_consumer(task[2])
      if task[3] >= lease_ms then
        requeue(stage, task[1], 'worker ' .. worker .. ' died or fell silent')
      end
    end
  end
  redis.call('ZREMRANGEBYSCORE', key('workers'), '-inf', digits(now_us))
  redis.call('ZREMRANGEBYSCORE', key('idle'), '-inf', digits(now_us))
  set('reaped', digits(now_us))
end

