//! What the loop needs in order to compute, whatever the payloads are.

use std::sync::Arc;
use volley_queue::{Claim, Job};

/// Computes the tasks of one job.
pub trait Evaluator<P>: Send + Sync {
    /// One output for each of the claim's kernels, or the cause of the failure.
    fn evaluate(&self, claim: &Claim, inputs: &[&P]) -> Result<Vec<P>, String>;
}

/// Provides each job's evaluator.
pub trait Loader<P>: Send + Sync + 'static {
    /// Called for every claim, from a thread outside rayon's pool, so it may block.
    fn load(&self, job: &Job) -> Result<Arc<dyn Evaluator<P>>, LoadError>;
}

/// Why a job has no evaluator.
#[derive(Debug)]
#[non_exhaustive]
pub enum LoadError {
    /// This worker cannot serve the job, but another might.
    Unfit(String),
    /// No worker could, so it counts as a failed attempt.
    Broken(String),
    /// The broker could not deliver the job's assets.
    Queue(volley_queue::Error),
}
