-- Gives: {sessions, pending events, parked events, age of the oldest pending one, recovering as 1 or 0}.

-- Nodes have ended the sessions that Redis has lost within this long.
local RECOVERY = 10000

local lost = tonumber(call('HGET', meta, 'lost'))
local oldest = call('ZRANGE', stem .. 'pending', 0, 0, 'WITHSCORES')[2]
return {
  call('ZCARD', stem .. 'seats'), call('ZCARD', stem .. 'pending'), call('ZCARD', stem .. 'parked'),
  oldest and now - oldest or 0, lost and now - lost < RECOVERY and 1 or 0,
}
