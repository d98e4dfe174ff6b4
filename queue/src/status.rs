//! How far a job has come.

use serde::Serialize;

/// Where a job stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// Some batches have no result yet.
    Running,
    /// Every batch has its result.
    Done,
    /// A task used up its attempts.
    Failed,
    /// It was stopped, and its storage freed.
    Cancelled,
}

impl State {
    pub(crate) fn from_name(name: &str) -> Option<Self> {
        let all = [Self::Running, Self::Done, Self::Failed, Self::Cancelled];
        all.into_iter().find(|state| state.name() == name)
    }

    /// The state in one lowercase word.
    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

/// A job at one instant.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Its name.
    pub job: String,
    /// Where it stands.
    pub state: State,
    /// Why it failed.
    pub error: Option<String>,
    /// The images in all its batches.
    pub images: usize,
    /// All its batches.
    pub batches_total: usize,
    /// The batches submitted so far, finished or not.
    pub batches_submitted: usize,
    /// The batches that have a result.
    pub batches_done: usize,
    /// Its tasks, by stage.
    pub stages: Vec<StageStatus>,
    /// How often a task was queued again after an error or an expired lease.
    pub retries: usize,
    /// The workers that gave a sign of life within their lease.
    pub workers: usize,
    /// The size of all the assets, batches and outputs that it has taken, freed since or not.
    pub bytes_written: u64,
    /// The store that has its data, as its submitter named it. Without one, Redis has.
    pub store: Option<String>,
    /// Over the latest batches while it runs, and over all of them once it is done.
    pub images_per_second: Option<f64>,
    /// The time left at that rate.
    pub eta_seconds: Option<f64>,
}

/// The tasks of one stage.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StageStatus {
    /// The stage's name.
    pub name: String,
    /// Ready for a worker.
    pub queued: usize,
    /// Leased to a worker.
    pub running: usize,
    /// Finished.
    pub done: usize,
    /// Out of attempts.
    pub failed: usize,
    /// The time that workers have spent computing the finished ones.
    pub seconds: f64,
}

/// What one process has moved and waited for.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Traffic {
    /// Of assets, batches and outputs, from Redis or the store.
    pub bytes_read: u64,
    /// The same, to them.
    pub bytes_written: u64,
    /// Requests that were made again, since Redis was away or full.
    pub redis_retries: u64,
    /// The same for the store.
    pub store_retries: u64,
    /// Whether a request is being repeated now.
    pub waits_for_redis: bool,
    /// The same for the store.
    pub waits_for_store: bool,
}
