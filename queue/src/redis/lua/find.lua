-- Returns a job's run, specification, assets and note.
return absence() or { job.run, job.spec, job.assets or '', job.note or false }
