-- Lists live sessions by sort key.
-- Takes: prefix, the key to start after or '', limit or -1. Gives: sessions.
local found = {}
for _, id in ipairs(indexed('seats', take(), take(), take())) do
  local session = read('session:' .. id)
  if session then found[#found + 1] = describe(session) end
end
return found
