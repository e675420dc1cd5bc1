-- Leases due events. Takes: token, duration, limit. Gives: the events.
local token, duration, limit = take(), take(), take()
return records('event:', once(function()
  local ids = call('ZRANGEBYSCORE', outbox, '-inf', now, 'LIMIT', 0, limit)
  for _, id in ipairs(ids) do
    local event = read('event:' .. id)
    if event then
      lease(event, token, duration)
    else -- evicted or deleted by hand
      call('ZREM', outbox, id)
      call('ZREM', stem .. 'pending', id)
    end
  end
  return ids
end))
