-- Takes this node's word that it has cut sessions.
-- Takes, for each session: id, drained as 1 or 0, active ago.
-- Gives: the users whose events this released.
local released = {}
for id in take do
  local drained, active = take() == '1', now - take()
  local event = read('event:' .. id)
  if event and event.w and event.w[node] then
    event.w[node] = nil
    event.drained = event.drained and drained
    event.a = math.max(event.a, active)
    if not next(event.w) then
      event.w = nil
      call('ZADD', outbox, now, id)
      publish('outbox ' .. event.u)
      released[#released + 1] = event.u
    end
    write('event:' .. id, event)
  end
end
return released
