-- Moves activity forward. The due index is left alone; the sweep corrects it.
-- Takes, for each session: id, active ago, seen ago, connected as 1 or 0.
-- Gives, for each that is not live: id, reason or ''.
pulse()
local gone = {}
for id in take do
  local active, seen, connected = now - take(), now - take(), take() == '1'
  local session = read('session:' .. id)
  if session then
    session.a = math.max(session.a, active)
    session.s = math.max(session.s, session.a, seen)
    hold(session, connected)
    write('session:' .. id, session)
  else
    local ended = read('ended:' .. id) or read('event:' .. id)
    gone[#gone + 1] = id
    gone[#gone + 1] = ended and ended.r or ''
  end
end
return gone
