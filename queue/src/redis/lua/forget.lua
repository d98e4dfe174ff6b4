-- Deletes what is left of a cancelled job.
if job.purged then redis.call('UNLINK', KEYS[1], key('events')) end
return 1
