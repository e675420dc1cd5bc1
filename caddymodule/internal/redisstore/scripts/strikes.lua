-- Takes: key. Gives: {count, time left}.
local key = take()
local expiry = tonumber(call('ZSCORE', stem .. 'strikes', key)) or 0
if expiry <= now then return { 0, 0 } end
return { tonumber(call('HGET', stem .. 'strikes:values', key)) or 0, expiry - now }
