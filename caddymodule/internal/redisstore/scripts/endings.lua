-- Takes: a user's digest or '', limit. Gives: the latest ended sessions, newest first.
local owner, limit = take(), tonumber(take())
if owner ~= '' then return records('ended:', call('LRANGE', stem .. 'history:' .. owner, 0, limit - 1)) end
local ids = call('XREVRANGE', stem .. 'ends', '+', '-', 'COUNT', limit)
for i, entry in ipairs(ids) do ids[i] = entry[2][1] end
return records('ended:', ids)
