//! Volley's task protocol and its two brokers. It never looks inside what it moves.
//!
//! A job is a number of batches that each pass through a chain of [`Stage`]s. A stage has one task
//! for each kernel, and each task reads all outputs of the stage before it. The last stage has one
//! task, whose output is the batch's result.
//!
//! [`LocalBroker`] serves one job inside one process. [`RedisBroker`] serves any number of jobs to
//! workers that may come, go and die, and keeps their bytes in Redis or in an object store.

mod blobs;
mod broker;
mod error;
mod local;
mod patience;
mod protocol;
mod redis;
mod status;

pub use broker::{Broker, Cursor};
pub use error::{Error, Result};
pub use local::LocalBroker;
pub use protocol::{
    Claim, Finished, Job, JobSpec, Offer, Preview, Span, Stage, Worker, check_job_name,
};
pub use redis::{Asset, AssetWriter, RedisBroker, RedisOptions};
pub use status::{StageStatus, State, Status, Traffic};

use std::sync::{Mutex, MutexGuard, PoisonError};

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
