//! The broker on Redis: a stream of tasks for each stage, read by one consumer group.

mod assets;
mod chunks;
mod durability;
mod jobs;
mod node;
mod options;
mod pool;
mod replies;
mod reports;
mod scripts;
mod sentinel;
mod server;
mod storage;
mod tasks;
mod waiting;
mod window;

use crate::blobs::{BlobStore, BytesMoved, ObjectBlobs};
use crate::patience::Patience;
use crate::{Error, Job, Result, Traffic, check_job_name};
pub use assets::{Asset, AssetWriter};
use chunks::RedisBlobs;
pub use options::RedisOptions;
use pool::Pool;
use redis::{FromRedisValue, Script, ScriptInvocation, ToRedisArgs};
use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// The set of all jobs' names.
const JOBS_KEY: &str = "volley:jobs";
const NO_ARGUMENTS: &[&str] = &[];
/// A store may start beside the process, and even `cancel` should outlast a hiccup of it.
const FIRST_PATIENCE_WITH_STORE: Duration = Duration::from_secs(20);

/// Queues tasks on Redis 7.0 or later, and keeps their bytes there or in an object store. It rides
/// out restarts, failovers and `maxmemory`.
pub struct RedisBroker {
    pool: Arc<Pool>,
    redis_blobs: RedisBlobs,
    store: Option<ObjectBlobs>,
    /// The runs whose marker it has found in the store.
    runs_in_store: Mutex<HashSet<String>>,
    /// The size of the last batch submitted, by which the window is fitted to the memory.
    batch_bytes: AtomicUsize,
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

/// Stands for whichever job has this name.
fn any_run(name: &str) -> Result<Job> {
    check_job_name(name)?;
    Ok(Job { name: name.into(), run: String::new(), store: None })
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
        let RedisOptions { first_patience, patience, interrupted, .. } = options;
        let first = *first_patience.max(&FIRST_PATIENCE_WITH_STORE).min(patience);
        let patience = Patience::new(first, *patience, interrupted.clone());
        let store =
            options.store.as_ref().map(|url| ObjectBlobs::new(url, patience)).transpose()?;
        let pool = Arc::new(Pool::connect(options)?);
        server::check(&pool)?;
        Ok(Self {
            redis_blobs: RedisBlobs { pool: pool.clone(), bytes_moved: BytesMoved::default() },
            pool,
            store,
            runs_in_store: Mutex::default(),
            batch_bytes: AtomicUsize::new(0),
        })
    }

    /// What this broker has moved and waited for since it connected.
    pub fn traffic(&self) -> Traffic {
        let store = self.store.as_ref();
        let moved = || {
            store.map(ObjectBlobs::bytes_moved).into_iter().chain([self.redis_blobs.bytes_moved()])
        };
        Traffic {
            bytes_read: moved().map(|moved| moved.read.load(Relaxed)).sum(),
            bytes_written: moved().map(|moved| moved.written.load(Relaxed)).sum(),
            redis_retries: self.pool.patience.retries(),
            store_retries: store.map_or(0, |store| store.patience.retries()),
            waits_for_redis: self.pool.patience.is_waiting(),
            waits_for_store: store.is_some_and(|store| store.patience.is_waiting()),
        }
    }

    fn on_job<T: FromRedisValue>(
        &self,
        script: &Script,
        job: &Job,
        arguments: impl ToRedisArgs,
    ) -> Result<T> {
        let invocation = invocation(script, job, arguments);
        self.pool.call(&job.name, |redis| invocation.invoke(redis))
    }

    /// See [`Pool::call_durably`].
    fn on_job_durably<T: FromRedisValue>(
        &self,
        script: &Script,
        job: &Job,
        arguments: impl ToRedisArgs,
    ) -> Result<T> {
        let invocation = invocation(script, job, arguments);
        self.pool.call_durably(&job.name, |redis| invocation.invoke(redis))
    }
}
