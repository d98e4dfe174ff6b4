//! Whole jobs on Redis: creating, finding and freeing them.

use super::storage::{Folder, run_folder};
use super::{AssetWriter, NO_ARGUMENTS, RedisBroker, any_run, from_json, random_id, scripts};
use crate::blobs::{BlobStore, ObjectBlobs};
use crate::{Error, Job, JobSpec, Result, Stage, State};
use std::io::{self, Write};

/// As `find.lua` returns it.
pub(super) type FindReply = (String, String, String, Option<String>, Option<String>);
/// As `open.lua` returns it.
type OpenReply = (String, Option<String>, bool, bool, bool);

fn with_writers<T>(assets: &[&[u8]], open: impl FnOnce(&[AssetWriter<'_>]) -> T) -> T {
    let writers: Vec<_> = assets
        .iter()
        .map(|bytes| |to: &mut dyn Write| -> io::Result<()> { to.write_all(bytes) })
        .collect();
    open(&writers.iter().map(|writer| writer as AssetWriter<'_>).collect::<Vec<_>>())
}

impl RedisBroker {
    /// Creates a job, or resumes the one of this name if its specification is the same. A job that
    /// failed keeps its results and wants its other batches again.
    ///
    /// The `assets` are what a worker needs for any task of the job.
    pub fn open(&self, name: &str, spec: &JobSpec, assets: &[&[u8]]) -> Result<Job> {
        with_writers(assets, |assets| self.open_streaming(name, spec, assets))
    }

    /// The same as [`open`](Self::open), for assets that are too large to hold in memory.
    pub fn open_streaming(
        &self,
        name: &str,
        spec: &JobSpec,
        assets: &[AssetWriter<'_>],
    ) -> Result<Job> {
        self.open_over(&any_run(name)?, spec, assets)
    }

    /// Puts a new job in the place of `old` in one step, so that the workers of that name stay.
    pub fn replace(&self, old: &Job, spec: &JobSpec, assets: &[&[u8]]) -> Result<Job> {
        with_writers(assets, |assets| self.replace_streaming(old, spec, assets))
    }

    /// The same as [`replace`](Self::replace), for assets that are too large to hold in memory.
    pub fn replace_streaming(
        &self,
        old: &Job,
        spec: &JobSpec,
        assets: &[AssetWriter<'_>],
    ) -> Result<Job> {
        let job = self.open_over(old, spec, assets)?;
        self.delete_everywhere(&run_folder(old)).map(|()| job)
    }

    fn open_over(&self, old: &Job, spec: &JobSpec, assets: &[AssetWriter<'_>]) -> Result<Job> {
        spec.check()?;
        let spec = serde_json::to_string(spec).map_err(|e| Error::Invalid(e.to_string()))?;
        let arguments = (random_id(), spec, self.store.as_ref().map_or("", ObjectBlobs::url));
        // A failover may lose the assets, so only a second look shows that the job is complete.
        loop {
            let (run, store, needs_assets, is_retry, is_empty): OpenReply =
                self.on_job_durably(&scripts::OPEN, old, &arguments)?;
            let job = Job { name: old.name.clone(), run, store };
            if is_empty {
                self.mark_store(&job)?;
            }
            let blobs = self.blobs(&job)?;
            if !needs_assets {
                return self.list(&job.name).map(|()| job);
            }
            self.list(&job.name)?;
            if is_retry {
                blobs.delete_folder(&Folder::Work.of(&job))?;
            }
            self.attach_assets(&job, assets)?;
        }
    }

    /// The job that has this name, once no failover can make it vanish.
    pub fn find(&self, name: &str) -> Result<(Job, JobSpec)> {
        let (run, spec, _, _, store): FindReply =
            self.on_job_durably(&scripts::FIND, &any_run(name)?, NO_ARGUMENTS)?;
        Ok((Job { name: name.into(), run, store }, from_json(&spec)?))
    }

    /// Refuses a job that needs a store, if this process was given none.
    pub fn check_store(&self, job: &Job) -> Result<()> {
        self.store_for(job).map(drop)
    }

    pub(super) fn is_done_for_good(&self, job: &Job) -> Result<bool> {
        self.on_job_durably(&scripts::IS_DONE, job, NO_ARGUMENTS)
    }

    /// Whether the job is done, so that no failover can undo it. If so, all that it still stores
    /// but its results is deleted, in case its last worker died before doing that.
    pub fn conclude(&self, job: &Job) -> Result<bool> {
        let is_done = self.is_done_for_good(job)?;
        if is_done {
            self.sweep_or_log(job, &run_folder(job));
        }
        Ok(is_done)
    }

    /// Frees a job's storage and its name. If it was done, its status keeps saying so.
    pub fn discard(&self, job: &Job) -> Result<()> {
        self.on_job_durably::<()>(&scripts::PURGE, job, State::Done.name())?;
        self.delete_everywhere(&run_folder(job))
    }

    /// The job stops even if its store is out of reach. Cancelling it again then frees the store.
    pub(super) fn stop_and_free(&self, name: &str) -> Result<()> {
        let purged = self.on_job_durably(&scripts::PURGE, &any_run(name)?, State::Cancelled.name());
        let (run, store) = match purged {
            // Redis may have lost a job whose blobs are still in the store.
            Err(error @ Error::NoSuchJob(_)) => {
                return self.delete_everywhere(name).and(Err(error));
            }
            purged => purged?,
        };
        let job = Job { name: name.into(), run, store };
        let is_its_store = match (&job.store, &self.store) {
            (Some(needed), Some(store)) => needed == store.url() || self.has_marker(store, &job)?,
            (needed, _) => needed.is_none(),
        };
        if !is_its_store {
            return Err(self.other_store(&job));
        }
        self.delete_everywhere(name)
    }

    /// Cancels a job even before it is submitted, so that whoever waits for it stops.
    pub fn cancel_ahead(&self, name: &str) -> Result<()> {
        let stages = vec![Stage { name: "not submitted".into(), tasks: 1 }];
        let (inputs, header) = Default::default();
        let spec = JobSpec { stages, batches: 1, images: 0, inputs, header };
        let spec = serde_json::to_string(&spec).map_err(|e| Error::Invalid(e.to_string()))?;
        if let Err(Error::NoSuchJob(_)) = self.find(name) {
            match self.on_job::<()>(&scripts::OPEN, &any_run(name)?, (random_id(), spec, "")) {
                Ok(()) | Err(Error::OtherInputs(_)) => self.list(name)?,
                Err(error) => return Err(error),
            }
        }
        self.stop_and_free(name)
    }

    /// Cancels a job, if there is one, and leaves no word of it. Whoever comes for a job of this
    /// name then waits for the next.
    pub fn forget(&self, name: &str) -> Result<()> {
        match self.stop_and_free(name) {
            Err(Error::NoSuchJob(_)) => Ok(()),
            freed => freed.and_then(|()| {
                self.on_job_durably(&scripts::FORGET, &any_run(name)?, NO_ARGUMENTS)
            }),
        }
    }

    fn delete_everywhere(&self, folder: &str) -> Result<()> {
        self.redis_blobs.delete_folder(folder)?;
        self.store.as_ref().map_or(Ok(()), |store| store.delete_folder(folder))
    }
}
