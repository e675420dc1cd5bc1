-- Takes: key. Gives: {data, spent as 1 or 0}, or {}.
local ticket = call('HMGET', stem .. 'ticket:' .. take(), 'data', 'spent')
return ticket[1] and ticket or {}
