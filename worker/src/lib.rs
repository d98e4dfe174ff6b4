//! Volley's stateless worker: it claims tasks, evaluates their stage and stores the outputs.
//!
//! One loop, [`serve`], runs on both brokers. It computes on rayon's global pool and nowhere else.

#[doc(hidden)]
pub mod cli;
mod engines;
mod evaluator;
mod held;
mod serve;
mod task;

pub use engines::{EngineCache, Preloaded, job_assets};
pub use evaluator::{Evaluator, LoadError, Loader};
pub use serve::{Ending, ServeError, Settings, serve};
