-- Gives back a lease that is still the caller's.
-- Takes: id, token, error, retry in, park as 1 or 0. Gives: {the user} if it parked the event.
local id, token, cause, retry_in, park = take(), take(), take(), take(), take() == '1'
local event = read('event:' .. id)
if not event or event.lease ~= token then return {} end
event.lease, event.error, event.attempts, event.parked = nil, cause, (event.attempts or 0) + 1, park
write('event:' .. id, event)
if not park then
  call('ZADD', outbox, now + retry_in, id)
  return {}
end
unschedule(event)
call('ZADD', stem .. 'parked', event.e, id)
return { event.u }
