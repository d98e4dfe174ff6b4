-- Returns a job's run, specification, assets, note and store.
return absence() or { job.run, job.spec, job.assets or '', job.note or false, job.store or false }
