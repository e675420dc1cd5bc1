-- Helpers for the scripts that work on events.
local outbox = stem .. 'outbox'

-- Reports a hold or a lease that has not lapsed.
local function busy(event)
  return (event.w or event.lease) and tonumber(call('ZSCORE', outbox, event.id)) > now
end

-- Leases an event. A holder that has not confirmed by now may still be forwarding.
local function lease(event, token, duration)
  if event.w then event.w, event.drained = nil, false end
  event.lease = token
  write('event:' .. event.id, event)
  call('ZADD', outbox, now + duration, event.id)
end

-- Takes an event out of the schedule, so that it holds no login back.
local function unschedule(event)
  call('ZREM', outbox, event.id)
  call('ZREM', stem .. 'pending', event.id)
  call('SREM', stem .. 'unsaved:' .. event.o, event.id)
  publish('outbox ' .. event.u)
end
