-- Takes: ids... Gives: those of the sessions that are live.
local ids = {}
for id in take do ids[#ids + 1] = id end
return describe_all(ids)
