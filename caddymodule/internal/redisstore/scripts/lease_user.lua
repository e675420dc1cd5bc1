-- Leases a user's events ahead of their retry time.
-- Takes: token, duration, limit, the user's digest. Gives: the events.
local token, duration, limit, unsaved = take(), take(), tonumber(take()), stem .. 'unsaved:' .. take()
return records('event:', once(function()
  local ids = {}
  for _, id in ipairs(call('SMEMBERS', unsaved)) do
    local event = read('event:' .. id)
    if not event then
      call('SREM', unsaved, id) -- evicted or deleted by hand
    elseif #ids < limit and not busy(event) then
      lease(event, token, duration)
      ids[#ids + 1] = id
    end
  end
  return ids
end))
