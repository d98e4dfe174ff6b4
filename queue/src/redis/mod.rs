//! The broker on a Redis server: a stream of tasks for each stage, read by one consumer group.

mod connection;
mod jobs;
mod scripts;
mod server;
mod store;
mod tasks;

use crate::blobs::{BlobRef, BlobStore};
use crate::{Error, Job, Result, check_job_name};
use connection::Pool;
pub use connection::RedisOptions;
use redis::{FromRedisValue, Script, ScriptInvocation, ToRedisArgs};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

/// The set of all jobs' names.
const JOBS_KEY: &str = "volley:jobs";
const NO_ARGUMENTS: &[&str] = &[];

/// Moves bytes through Redis 7.0 or later, and rides out its restarts and its `maxmemory`.
pub struct RedisBroker {
    pool: Arc<Pool>,
    blobs: Box<dyn BlobStore>,
    /// The size of the last batch submitted, by which the window is fitted to the memory.
    batch_bytes: AtomicUsize,
}

/// Whether the job took the blobs, whether that finished it, and which others it can now spare.
type Recorded = (bool, bool, Vec<String>);

/// What a blob is for, which decides how long it lives.
#[derive(Clone, Copy)]
enum Folder {
    /// Until the job is done, so that nothing a dead process left behind outlives the job.
    Work,
    /// Until the job is cancelled.
    Results,
}

impl Folder {
    fn of(self, job: &Job) -> String {
        let folder = match self {
            Self::Work => "work",
            Self::Results => "results",
        };
        format!("{}/{}/{folder}", job.name, job.run)
    }
}

fn key_prefix(job: &str) -> String {
    format!("volley:{{{job}}}:")
}

fn invocation<'a>(
    script: &'a Script,
    job: &Job,
    arguments: impl ToRedisArgs,
) -> ScriptInvocation<'a> {
    let mut invocation = script.key(key_prefix(&job.name) + "job");
    invocation.arg(&job.run).arg(arguments);
    invocation
}

fn random_id() -> String {
    format!("{:016x}", rand::random::<u64>())
}

fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| Error::Damaged(format!("a job's record: {error}")))
}

impl RedisBroker {
    /// Connects, and checks the server's version and eviction policy.
    pub fn connect(options: &RedisOptions) -> Result<Self> {
        let pool = Arc::new(Pool::connect(options)?);
        server::check(&pool)?;
        let blobs = Box::new(store::RedisStore(pool.clone()));
        Ok(Self { pool, blobs, batch_bytes: AtomicUsize::new(0) })
    }

    /// Runs a script on whichever job has this name.
    fn on_name<T: FromRedisValue>(
        &self,
        script: &Script,
        name: &str,
        arguments: impl ToRedisArgs,
    ) -> Result<T> {
        check_job_name(name)?;
        self.on_job(script, &Job { name: name.into(), run: String::new() }, arguments)
    }

    fn on_job<T: FromRedisValue>(
        &self,
        script: &Script,
        job: &Job,
        arguments: impl ToRedisArgs,
    ) -> Result<T> {
        let invocation = invocation(script, job, arguments);
        self.pool.call(|redis| invocation.invoke(redis))
    }

    /// Stores blobs under fresh names, so that no two writers ever share one, and tells the job of
    /// them with the script that `record` prepares. They are deleted unless the job takes them.
    fn store_and_record(
        &self,
        key_start: String,
        payloads: &[&[u8]],
        record: impl Fn(Vec<String>) -> ScriptInvocation<'static>,
    ) -> Result<Recorded> {
        let keys: Vec<_> =
            payloads.iter().map(|_| format!("{key_start}-{}", random_id())).collect();
        let attempt = || {
            let breaks = self.pool.breaks();
            let stored = keys.iter().zip(payloads).map(|(key, bytes)| {
                BlobRef::store(&*self.blobs, key.clone(), bytes).map(|blob| blob.to_string())
            });
            let invocation = record(stored.collect::<Result<_>>()?);
            // A Redis that restarted meanwhile may have lost the blobs, so they are stored again.
            self.pool.call(|redis| {
                (self.pool.breaks() == breaks).then(|| invocation.invoke(redis)).transpose()
            })
        };
        let recorded = loop {
            if let Some(outcome) = attempt().transpose() {
                break outcome;
            }
        };
        // After any other error it is unknown whether the job took them.
        if let Ok((false, _, _))
        | Err(
            Error::Full { .. } | Error::Vanished(_) | Error::Cancelled(_) | Error::Failed { .. },
        ) = recorded
        {
            self.blobs.delete(&keys.iter().map(String::as_str).collect::<Vec<_>>())?;
        }
        recorded
    }
}
