-- Says that this node serves no more, so that no event waits for it.
call('DEL', stem .. 'node:' .. node)
return {}
