-- Counts a failure, in place of the counter nearest its expiry if there are too many.
-- Takes: key, window, the most counters that the shard may have. Gives: {count, time left}.
local key, window, most = take(), take(), tonumber(take())
local expiries, counts = stem .. 'strikes', stem .. 'strikes:values'
return once(function()
  local expiry = tonumber(call('ZSCORE', expiries, key))
  if not expiry and call('ZCARD', expiries) >= most then call('HDEL', counts, call('ZPOPMIN', expiries)[1]) end
  if not expiry or expiry <= now then
    expiry = now + window
    call('ZADD', expiries, expiry, key)
    call('HDEL', counts, key)
  end
  return { call('HINCRBY', counts, key, 1), expiry - now }
end)
