//! Volley's stateless worker: it claims tasks, evaluates their stage and stores the outputs.
//!
//! One loop, [`serve`], runs on both brokers. It computes on as many threads as rayon's global
//! pool has.

#[doc(hidden)]
pub mod cli;
#[doc(hidden)]
pub mod command;
mod cores;
mod disk_cache;
mod dispatcher;
mod held;
mod loader;
#[doc(hidden)]
pub mod metrics;
mod payload;
mod readiness;
mod serve;
mod task;

pub use loader::{ClaimError, EngineCache, Loader, job_assets};
pub use payload::Payload;
pub use serve::{Ending, ServeError, Settings, serve};

/// The earlier name of [`ClaimError`].
#[doc(hidden)]
pub use ClaimError as Setback;
