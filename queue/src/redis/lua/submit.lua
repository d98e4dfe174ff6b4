-- Queues the first stage of some batches, each only once.
local batches, blobs = cjson.decode(ARGV[2]), { unpack(ARGV, 3) }

local refused = refusal()
if refused then return refused end
for _, batch in ipairs(batches) do
  if batch >= spec.batches then return redis.error_reply('ERR no batch ' .. batch) end
end

local field, taken, unwanted = input_fields(0)[1], {}, {}
for i, batch in ipairs(batches) do
  if not is_submitted(batch) then
    redis.call('SADD', key('under_way'), batch)
    redis.call('HSET', batch_key(batch), field, blobs[i])
    queue_stage(0, batch)
    taken[#taken + 1] = blobs[i]
  elseif redis.call('HGET', batch_key(batch), field) ~= blobs[i] then
    unwanted[#unwanted + 1] = blobs[i]
  end
end
if #taken > 0 then
  count_bytes(taken)
  offer(#taken * stage_tasks(0))
end
return recorded(unwanted)
