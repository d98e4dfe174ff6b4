-- Queues a batch's first stage, once. Returns whether the job needs this blob.
local batch, blob = ARGV[2], ARGV[3]

local refused = refusal()
if refused then return refused end
if tonumber(batch) >= spec.batches then return redis.error_reply('ERR no batch ' .. batch) end

local field = input_fields(0)[1]
if is_submitted(batch) then
  return recorded(redis.call('HGET', batch_key(batch), field) == blob)
end
redis.call('SADD', key('under_way'), batch)
redis.call('HSET', batch_key(batch), field, blob)
queue_stage(0, batch)
return recorded(true)
