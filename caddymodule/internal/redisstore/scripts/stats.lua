-- Gives: {sessions, pending events, parked events, age of the oldest pending one}.
local oldest = call('ZRANGE', stem .. 'pending', 0, 0, 'WITHSCORES')[2]
return {
  call('ZCARD', stem .. 'seats'), call('ZCARD', stem .. 'pending'), call('ZCARD', stem .. 'parked'),
  oldest and now - oldest or 0,
}
