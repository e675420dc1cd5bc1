-- Removes an unspent ticket. Takes: key, its owner. Gives: {key} if there was one.
local key, owned = take(), stem .. 'tickets:' .. take()
return once(function()
  if call('HGET', stem .. 'ticket:' .. key, 'spent') ~= '0' then return {} end
  call('DEL', stem .. 'ticket:' .. key)
  call('ZREM', owned, key)
  return { key }
end)
