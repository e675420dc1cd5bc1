-- Takes: user. Gives: {user} if a lock was in force.
local user = take()
return once(function()
  local locked_until = tonumber(call('ZSCORE', stem .. 'locks', user)) or 0
  call('ZREM', stem .. 'locks', user)
  call('HDEL', stem .. 'locks:values', user)
  return locked_until > now and { user } or {}
end)
