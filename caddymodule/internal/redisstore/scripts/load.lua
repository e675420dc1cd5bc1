-- Looks a session up, and makes this node a holder of a live one.
-- Takes: id. Gives: {the live or ended session}, or {}.
local id = take()
local session = read('session:' .. id)
if not session then return records('ended:', { id }) end
visit()
if session.h[node] == nil then
  hold(session, false)
  write('session:' .. id, session)
end
return { describe(session) }
