-- A write for WAIT to follow on the same connection. Replicas that have it have
-- all earlier ones.
visit()
return {}
