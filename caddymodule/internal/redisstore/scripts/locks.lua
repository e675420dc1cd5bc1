-- Gives, for each lock in force: user, until, by.
local found = {}
local locks = call('ZRANGEBYSCORE', stem .. 'locks', now + 1, '+inf', 'WITHSCORES')
for i = 1, #locks, 2 do
  found[#found + 1] = locks[i]
  found[#found + 1] = locks[i + 1]
  found[#found + 1] = call('HGET', stem .. 'locks:values', locks[i]) or ''
end
return found
