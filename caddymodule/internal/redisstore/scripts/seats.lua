-- Takes: a user's sort prefix. Gives: the user's live sessions.
return describe_all(indexed('seats', take()))
