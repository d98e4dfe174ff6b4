//! Volley's stateless worker: it claims tasks, evaluates their stage and stores the outputs.
//!
//! One loop, [`serve`], runs on both brokers. It computes on as many threads as rayon's global
//! pool has.

#[doc(hidden)]
pub mod cli;
mod cores;
mod held;
mod loader;
mod payload;
mod serve;
mod task;

pub use loader::{EngineCache, Loader, Setback, job_assets};
pub use payload::Payload;
pub use serve::{Ending, ServeError, Settings, serve};
