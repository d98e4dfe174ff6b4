-- Refuses unless the job is running or done.
return refusal() or 1
