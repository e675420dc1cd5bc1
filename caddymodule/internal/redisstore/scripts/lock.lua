-- Takes: user, by, duration.
local user, by, duration = take(), take(), take()
call('ZADD', stem .. 'locks', now + duration, user)
call('HSET', stem .. 'locks:values', user, by)
return {}
