//! Whole jobs on Redis: creating, finding, reporting on and freeing them.

use super::{
    Folder, JOBS_KEY, NO_ARGUMENTS, RedisBroker, from_json, invocation, key_prefix, random_id,
    scripts,
};
use crate::blobs::BlobRef;
use crate::{Error, Job, JobSpec, Result, Span, StageStatus, State, Status, check_job_name};

/// As `find.lua` returns it.
type FindReply = (String, String, String, Option<String>);
type StageCounts = (usize, usize, usize, usize);
/// As `status.lua` returns it.
type StatusReply =
    (String, String, Option<String>, Vec<StageCounts>, (usize, i64), usize, usize, usize);

impl RedisBroker {
    /// Creates a job, or resumes the one of this name if its specification is the same. A job that
    /// failed keeps its results and wants its other batches again.
    ///
    /// The `assets` are what a worker needs for any task of the job.
    pub fn open(&self, name: &str, spec: &JobSpec, assets: &[&[u8]]) -> Result<Job> {
        check_job_name(name)?;
        self.open_over(&Job { name: name.into(), run: String::new() }, spec, assets)
    }

    /// Puts a new job in the place of `old` in one step, so that the workers of that name stay.
    pub fn replace(&self, old: &Job, spec: &JobSpec, assets: &[&[u8]]) -> Result<Job> {
        let job = self.open_over(old, spec, assets)?;
        self.blobs.delete_folder(&format!("{}/{}", old.name, old.run))?;
        Ok(job)
    }

    fn open_over(&self, old: &Job, spec: &JobSpec, assets: &[&[u8]]) -> Result<Job> {
        spec.check()?;
        let spec = serde_json::to_string(spec).map_err(|e| Error::Invalid(e.to_string()))?;
        let (run, needs_assets, is_retry): (String, bool, bool) =
            self.on_job(&scripts::OPEN, old, (random_id(), spec))?;
        let job = Job { name: old.name.clone(), run };
        self.list(&job.name)?;
        if is_retry {
            self.blobs.delete_folder(&Folder::Work.of(&job))?;
        }
        if needs_assets {
            self.store_and_record(Folder::Work.of(&job) + "/asset", assets, |blobs| {
                invocation(&scripts::ATTACH, &job, ("assets", blobs.join("\n")))
            })?;
        }
        Ok(job)
    }

    /// The job that has this name.
    pub fn find(&self, name: &str) -> Result<(Job, JobSpec)> {
        let (run, spec, ..): FindReply = self.on_name(&scripts::FIND, name, NO_ARGUMENTS)?;
        Ok((Job { name: name.into(), run }, from_json(&spec)?))
    }

    /// The status of this very job. It is an error if it failed, was cancelled or has vanished.
    pub fn live_status(&self, job: &Job) -> Result<Status> {
        let status = self.status(&job.name);
        self.on_job::<()>(&scripts::CHECK, job, NO_ARGUMENTS).and(status)
    }

    /// Who worked on the job's finished batches, and when.
    pub fn spans(&self, job: &Job) -> Result<Vec<Span>> {
        let key = key_prefix(&job.name) + "spans";
        let lists: Vec<String> =
            self.pool.call(|redis| redis::cmd("HVALS").arg(&key).query(redis))?;
        let lists = lists.iter().map(|list| from_json(list)).collect::<Result<Vec<Vec<_>>>>()?;
        Ok(lists.concat())
    }

    /// One of the assets that the job was opened with.
    pub fn asset(&self, job: &Job, index: usize) -> Result<Vec<u8>> {
        let (_, _, assets, _): FindReply = self.on_job(&scripts::FIND, job, NO_ARGUMENTS)?;
        let missing = || Error::Damaged(format!("job '{}' has no asset {index}", job.name));
        BlobRef::parse(assets.lines().nth(index).ok_or_else(missing)?)?.load(&*self.blobs)
    }

    /// Equal for jobs whose assets are equal.
    pub fn assets_fingerprint(&self, job: &Job) -> Result<String> {
        let (_, _, assets, _): FindReply = self.on_job(&scripts::FIND, job, NO_ARGUMENTS)?;
        assets.lines().map(|asset| Ok(BlobRef::parse(asset)?.checksum.to_string())).collect()
    }

    /// Leaves bytes for whoever fetches the results. A job keeps the first note that it is given.
    pub fn attach_note(&self, job: &Job, note: &[u8]) -> Result<()> {
        let record = |blob| invocation(&scripts::ATTACH, job, ("note", blob));
        self.store_and_record(Folder::Results.of(job) + "/note", &[note], record).map(drop)
    }

    /// The job's note, if it has one.
    pub fn note(&self, job: &Job) -> Result<Option<Vec<u8>>> {
        let (.., note): FindReply = self.on_job(&scripts::FIND, job, NO_ARGUMENTS)?;
        note.map(|note| BlobRef::parse(&note)?.load(&*self.blobs)).transpose()
    }

    /// Frees a job's storage and its name. If it was done, its status keeps saying so.
    pub fn discard(&self, job: &Job) -> Result<()> {
        self.on_job::<()>(&scripts::PURGE, job, State::Done.name())?;
        self.blobs.delete_folder(&format!("{}/{}", job.name, job.run))
    }

    /// How far a job has come.
    pub fn status(&self, name: &str) -> Result<Status> {
        let (spec, state, error, counts, (recent_batches, recent_us), under_way, retries, workers) =
            self.on_name::<StatusReply>(&scripts::STATUS, name, NO_ARGUMENTS)?;
        let spec: JobSpec = from_json(&spec)?;
        let state = State::from_name(&state)
            .ok_or_else(|| Error::Damaged(format!("job '{name}' is in no known state")))?;
        let stages: Vec<_> = std::iter::zip(spec.stages, counts)
            .map(|(stage, (queued, running, done, failed))| StageStatus {
                name: stage.name,
                queued,
                running,
                done,
                failed,
            })
            .collect();
        let batches_done = stages.last().map_or(0, |last| last.done);
        let batches_per_second = (recent_batches > 0 && recent_us > 0)
            .then(|| recent_batches as f64 * 1e6 / recent_us as f64);
        let batch_images = spec.images as f64 / spec.batches as f64;
        let batches_left = spec.batches.saturating_sub(batches_done) as f64;
        Ok(Status {
            job: name.into(),
            state,
            error,
            images: spec.images,
            batches_total: spec.batches,
            batches_submitted: batches_done + under_way,
            batches_done,
            stages,
            retries,
            workers,
            images_per_second: batches_per_second.map(|rate| rate * batch_images),
            eta_seconds: batches_per_second.map(|rate| batches_left / rate),
        })
    }

    /// The status of every job that this release can read, by name.
    pub fn statuses(&self) -> Result<Vec<Status>> {
        let mut statuses = Vec::new();
        for (name, _) in self.states()? {
            match self.status(&name) {
                Ok(status) => statuses.push(status),
                Err(Error::NoSuchJob(_)) => {}
                Err(error @ Error::NewerFormat { .. }) => tracing::warn!("{error}"),
                Err(error) => return Err(error),
            }
        }
        Ok(statuses)
    }

    /// Every job's name and state, by name.
    pub(super) fn states(&self) -> Result<Vec<(String, String)>> {
        let mut names: Vec<String> =
            self.pool.call(|redis| redis::cmd("SMEMBERS").arg(JOBS_KEY).query(redis))?;
        names.sort();
        let states = self.states_of(&names)?;
        let mut known = Vec::new();
        for (name, state) in names.into_iter().zip(states) {
            match state {
                Some(state) => known.push((name, state)),
                None => self.unlist(name)?,
            }
        }
        Ok(known)
    }

    fn states_of(&self, names: &[String]) -> Result<Vec<Option<String>>> {
        if names.is_empty() {
            return Ok(Vec::new());
        }
        let mut pipeline = redis::pipe();
        for name in names {
            pipeline.cmd("HGET").arg(key_prefix(name) + "job").arg("state");
        }
        // A pipeline wraps its errors, which would hide that Redis is only starting up.
        self.pool.call(|redis| {
            pipeline.query(redis).map_err(|error| match error.clone().into_server_errors() {
                Some(errors) if !errors.is_empty() => errors[0].1.clone().into(),
                _ => error,
            })
        })
    }

    fn list(&self, name: &str) -> Result<()> {
        self.pool.call(|redis| redis::cmd("SADD").arg(JOBS_KEY).arg(name).exec(redis))
    }

    fn unlist(&self, name: String) -> Result<()> {
        self.pool.call(|redis| redis::cmd("SREM").arg(JOBS_KEY).arg(&name).exec(redis))?;
        // Someone may have created a job of this name meanwhile.
        if self.states_of(std::slice::from_ref(&name))?.iter().any(Option::is_some) {
            self.list(&name)?;
        }
        Ok(())
    }
}
