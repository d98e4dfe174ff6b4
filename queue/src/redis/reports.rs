//! Which jobs there are, and how far each has come.

use super::pool::NO_JOB;
use super::{JOBS_KEY, NO_ARGUMENTS, RedisBroker, any_run, from_json, key_prefix, scripts};
use crate::{Error, Job, JobSpec, Result, Span, StageStatus, State, Status};

type StageCounts = (usize, usize, usize, usize, u64);
type Totals = (usize, usize, usize, u64);
/// As `status.lua` returns it.
type StatusReply =
    (String, String, Option<String>, Vec<StageCounts>, (usize, i64), Totals, Option<String>);

impl RedisBroker {
    /// The status of this very job. It is an error if it failed, was cancelled or has vanished.
    pub fn live_status(&self, job: &Job) -> Result<Status> {
        self.status_of(job)
    }

    /// Who worked on the job's finished batches, and when.
    pub fn spans(&self, job: &Job) -> Result<Vec<Span>> {
        let key = key_prefix(&job.name) + "spans";
        let lists: Vec<String> =
            self.pool.call(&job.name, |redis| redis::cmd("HVALS").arg(&key).query(redis))?;
        let lists = lists.iter().map(|list| from_json(list)).collect::<Result<Vec<Vec<_>>>>()?;
        Ok(lists.concat())
    }

    /// How far a job has come.
    pub fn status(&self, name: &str) -> Result<Status> {
        self.status_of(&any_run(name)?)
    }

    fn status_of(&self, job: &Job) -> Result<Status> {
        let (spec, state, error, counts, (recent_batches, recent_us), totals, store) =
            self.on_job::<StatusReply>(&scripts::STATUS, job, NO_ARGUMENTS)?;
        let (name, (under_way, retries, workers, bytes_written)) = (&job.name, totals);
        let spec: JobSpec = from_json(&spec)?;
        let state = State::from_name(&state)
            .ok_or_else(|| Error::Damaged(format!("job '{name}' is in no known state")))?;
        let stages: Vec<_> = std::iter::zip(spec.stages, counts)
            .map(|(stage, (queued, running, done, failed, busy_us))| StageStatus {
                name: stage.name,
                queued,
                running,
                done,
                failed,
                seconds: busy_us as f64 / 1e6,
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
            bytes_written,
            store,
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
            self.pool.call(NO_JOB, |redis| redis::cmd("SMEMBERS").arg(JOBS_KEY).query(redis))?;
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
        let mut states = Vec::new();
        let at_once = if self.pool.is_cluster() { 1 } else { usize::MAX };
        for names in names.chunks(at_once) {
            let mut pipeline = redis::pipe();
            for name in names {
                pipeline.cmd("HGET").arg(key_prefix(name) + "job").arg("state");
            }
            states.extend(self.pool.call(&names[0], |redis| pipeline.query::<Vec<_>>(redis))?);
        }
        Ok(states)
    }

    pub(super) fn list(&self, name: &str) -> Result<()> {
        self.pool
            .call_durably(NO_JOB, |redis| redis::cmd("SADD").arg(JOBS_KEY).arg(name).exec(redis))
    }

    fn unlist(&self, name: String) -> Result<()> {
        self.pool.call(NO_JOB, |redis| redis::cmd("SREM").arg(JOBS_KEY).arg(&name).exec(redis))?;
        // Someone may have created a job of this name meanwhile.
        if self.states_of(std::slice::from_ref(&name))?.iter().any(Option::is_some) {
            self.list(&name)?;
        }
        Ok(())
    }
}
