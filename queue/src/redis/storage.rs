//! Where a job's blobs go, and when they are deleted.
//!
//! A blob is written before Redis hears of it, and deleted only on Redis's lasting word that nothing
//! needs it. So whoever dies in between leaves at worst an orphan, which the next sweep finds.

use super::{NO_ARGUMENTS, RedisBroker, random_id, scripts};
use crate::blobs::{BlobRef, BlobStore, Fill, ObjectBlobs, side_by_side};
use crate::{Error, Job, Result, lock};
use redis::ScriptInvocation;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Keeps one script from holding Redis up.
const KEYS_PER_SWEEP_CALL: usize = 5000;
const SWEEP_INTERVAL_WHEN_FULL: Duration = Duration::from_secs(2);

/// What a blob is for, which decides how long it lives.
#[derive(Clone, Copy)]
pub(super) enum Folder {
    /// Until the job is done at the latest.
    Work,
    /// Until the job is cancelled.
    Results,
}

impl Folder {
    pub fn of(self, job: &Job) -> String {
        let folder = match self {
            Self::Work => "work",
            Self::Results => "results",
        };
        format!("{}/{folder}", run_folder(job))
    }
}

pub(super) fn run_folder(job: &Job) -> String {
    format!("{}/{}", job.name, job.run)
}

/// Shows that a store is the job's. URLs cannot: one volume may be mounted at two paths, and one
/// path may be two disks.
fn marker(job: &Job) -> String {
    run_folder(job) + "/marker"
}

/// What a job said to new blobs.
pub(super) struct Recorded {
    pub is_taken: bool,
    pub finished_the_job: bool,
    /// One caller in every few seconds is asked to.
    pub should_sweep: bool,
}

impl RedisBroker {
    /// The store that this process was given, without a look at whether it has the job.
    pub(super) fn store_for(&self, job: &Job) -> Result<Option<&ObjectBlobs>> {
        match (&job.store, &self.store) {
            (Some(_), None) => Err(self.other_store(job)),
            (needed, store) => Ok(needed.as_ref().and(store.as_ref())),
        }
    }

    pub(super) fn other_store(&self, job: &Job) -> Error {
        Error::OtherStore {
            job: job.name.clone(),
            needed: job.store.clone().unwrap_or_default(),
            given: self.store.as_ref().map(|store| store.url().into()),
        }
    }

    pub(super) fn mark_store(&self, job: &Job) -> Result<()> {
        let Some(store) = self.store_for(job)? else { return Ok(()) };
        store.create_folder()?;
        store.put(&marker(job), 0, job.run.as_bytes(), &|| ())
    }

    pub(super) fn has_marker(&self, store: &ObjectBlobs, job: &Job) -> Result<bool> {
        let is_known = lock(&self.runs_in_store).contains(&job.run);
        let is_there = is_known || store.get(&marker(job), 0)?.is_some();
        if is_there && !is_known {
            lock(&self.runs_in_store).insert(job.run.clone());
        }
        Ok(is_there)
    }

    /// Where the job's blobs are, or an error if this process was not given that place.
    pub(super) fn blobs(&self, job: &Job) -> Result<&dyn BlobStore> {
        let Some(store) = self.store_for(job)? else { return Ok(&self.redis_blobs) };
        if !self.has_marker(store, job)? {
            // The marker also goes when the job is cancelled.
            self.on_job::<()>(&scripts::CHECK, job, NO_ARGUMENTS)?;
            return Err(self.other_store(job));
        }
        Ok(store)
    }

    pub(super) fn load_all(&self, job: &Job, blobs: &[BlobRef]) -> Result<Vec<Vec<u8>>> {
        let store = self.blobs(job)?;
        side_by_side(blobs, store.parallel_requests(), |blob| blob.load(store))
    }

    /// Stores blobs under fresh names, so that no two writers ever share one, and tells the job of
    /// them with the script that `record` prepares. They are deleted unless the job takes them.
    pub(super) fn store_and_record(
        &self,
        job: &Job,
        contents: &[(String, Fill<'_>)],
        record: impl Fn(Vec<String>) -> ScriptInvocation<'static>,
    ) -> Result<Recorded> {
        let store = self.blobs(job)?;
        let fresh = |(start, fill): &(String, _)| (format!("{start}-{}", random_id()), *fill);
        let contents: Vec<_> = contents.iter().map(fresh).collect();
        // With every worker waiting for room, nobody completes a task and is asked to sweep.
        let last_sweep = Mutex::new(Instant::now());
        let make_room = || {
            if let Ok(mut last) = last_sweep.try_lock()
                && last.elapsed() >= SWEEP_INTERVAL_WHEN_FULL
            {
                self.sweep_or_log(job, &Folder::Work.of(job));
                *last = Instant::now();
            }
        };
        loop {
            let breaks = self.pool.breaks();
            let stored = side_by_side(&contents, store.parallel_requests(), |(key, fill)| {
                BlobRef::store(store, key, *fill, &make_room)
            });
            let blobs = stored.inspect_err(|error| {
                if let Error::Full { .. } = error {
                    let halves = |_| Ok(contents.iter().map(|(key, _)| key.clone()).collect());
                    let _left_to_a_sweep = store.delete_from(&run_folder(job), &halves);
                }
            })?;
            let invocation = record(blobs.iter().map(BlobRef::to_string).collect());
            // A Redis that restarted meanwhile may have lost its blobs, so they are stored again.
            let are_there = || job.store.is_some() || self.pool.breaks() == breaks;
            let reply = self.pool.call(&job.name, |redis| {
                are_there()
                    .then(|| invocation.invoke::<(Vec<String>, bool, bool)>(redis))
                    .transpose()
            });
            match reply {
                Ok(None) => {}
                Ok(Some((unwanted, finished_the_job, should_sweep))) => {
                    if !unwanted.is_empty() {
                        store.delete(&BlobRef::parse_all(&unwanted)?)?;
                    }
                    return Ok(Recorded {
                        is_taken: unwanted.is_empty(),
                        finished_the_job,
                        should_sweep,
                    });
                }
                Err(error @ (Error::Vanished(_) | Error::Cancelled(_) | Error::Failed { .. })) => {
                    return store.delete(&blobs).and(Err(error));
                }
                // It is unknown whether the job took them.
                Err(error) => return Err(error),
            }
        }
    }

    /// Deletes the blobs below `folder` that the job will never read: those it has used, and orphans.
    pub(super) fn sweep(&self, job: &Job, folder: &str) -> Result<()> {
        self.blobs(job)?.delete_from(folder, &|keys| {
            let ask = |keys| self.on_job_durably::<Vec<String>>(&scripts::GARBAGE, job, keys);
            Ok(keys.chunks(KEYS_PER_SWEEP_CALL).map(ask).collect::<Result<Vec<_>>>()?.concat())
        })
    }

    /// What one sweep misses, the next finds.
    pub(super) fn sweep_or_log(&self, job: &Job, folder: &str) {
        if let Err(error) = self.sweep(job, folder) {
            tracing::debug!("cannot free storage of job '{}' now: {error}", job.name);
        }
    }
}
