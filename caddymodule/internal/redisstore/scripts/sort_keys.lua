-- Takes: prefix, the key to start after or '', limit. Gives: live sessions' sort keys, in order.
return members('seats', take(), take(), take())
