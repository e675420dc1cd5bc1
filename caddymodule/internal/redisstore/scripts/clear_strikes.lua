-- Takes: key.
local key = take()
call('ZREM', stem .. 'strikes', key)
call('HDEL', stem .. 'strikes:values', key)
return {}
