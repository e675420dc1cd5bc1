-- Gives an unspent ticket a new time to live. Takes: key, its owner, time to live.
local key, owned, ttl = take(), stem .. 'tickets:' .. take(), tonumber(take())
if call('HGET', stem .. 'ticket:' .. key, 'spent') == '0' then
  call('PEXPIRE', stem .. 'ticket:' .. key, ttl)
  call('ZADD', owned, now + ttl, key)
  if call('PTTL', owned) < ttl then call('PEXPIRE', owned, ttl) end
end
return {}
