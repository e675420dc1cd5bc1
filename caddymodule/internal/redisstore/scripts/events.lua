-- Takes: 'pending' or 'parked', limit. Gives: the oldest such events.
return records('event:', call('ZRANGE', stem .. take(), 0, take() - 1))
