-- Returns whether the job has finished, even if its storage has been freed since.
if not absence() and job.finished then return 1 end
return refusal() or 0
