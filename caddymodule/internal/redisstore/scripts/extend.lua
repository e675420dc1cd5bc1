-- Prolongs a lease that is still the caller's. Takes: id, token, duration.
local id, token, duration = take(), take(), take()
local event = read('event:' .. id)
if event and event.lease == token then call('ZADD', outbox, now + duration, id) end
return {}
