-- Takes: a tag. Gives: the IDs of the live sessions that carry it.
return indexed('tags', take() .. '\0')
