-- Makes an event due, parked or not. Takes: id. Gives: {id} if it exists.
local id = take()
local event = read('event:' .. id)
if not event then return {} end
if event.parked then
  event.parked = false
  write('event:' .. id, event)
  call('ZREM', stem .. 'parked', id)
  call('ZADD', stem .. 'pending', event.e, id)
  call('SADD', stem .. 'unsaved:' .. event.o, id)
end
if not busy(event) then call('ZADD', outbox, now, id) end
return { id }
