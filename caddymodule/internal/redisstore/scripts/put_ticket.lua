-- Stores a ticket, in place of the user's nearest to expiry if they have too many.
-- Takes: key, its owner, data, time to live, the most that a user may have.
local key, owned, data, ttl, most = take(), stem .. 'tickets:' .. take(), take(), tonumber(take()), tonumber(take())
call('HSET', stem .. 'ticket:' .. key, 'data', data)
call('HSETNX', stem .. 'ticket:' .. key, 'spent', '0')
call('PEXPIRE', stem .. 'ticket:' .. key, ttl)
call('ZREMRANGEBYSCORE', owned, '-inf', now)
if not call('ZSCORE', owned, key) and call('ZCARD', owned) >= most then
  call('DEL', stem .. 'ticket:' .. call('ZPOPMIN', owned)[1])
end
call('ZADD', owned, now + ttl, key)
if call('PTTL', owned) < ttl then call('PEXPIRE', owned, ttl) end
return {}
