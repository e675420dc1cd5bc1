-- Takes: user, by, duration. Gives: {user}.
local user, by, duration = take(), take(), take()
visit()
return once(function()
  call('ZADD', stem .. 'locks', now + duration, user)
  call('HSET', stem .. 'locks:values', user, by)
  return { user }
end)
