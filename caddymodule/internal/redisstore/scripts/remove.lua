-- Forgets an event. Takes: id. Gives: {the event}, or {}.
local id = take()
return once(function()
  local event = read('event:' .. id)
  if not event then return {} end
  call('DEL', stem .. 'event:' .. id)
  call('ZREM', stem .. 'parked', id)
  unschedule(event)
  return { cjson.encode(event) }
end)
