//! The things that coordinators, brokers and workers hand each other.

use crate::blobs::BlobRef;
use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::time::{Duration, Instant};

const LONGEST_JOB_NAME: usize = 64;

/// One step of the chain that every batch passes through.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stage {
    /// What status reports call it.
    pub name: String,
    /// Its tasks for each batch: one for each kernel.
    pub tasks: usize,
}

/// What a job consists of. Two submissions are the same job if their specifications are equal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct JobSpec {
    /// The chain of stages. The last has one task.
    pub stages: Vec<Stage>,
    /// The number of batches.
    pub batches: usize,
    /// The number of images in all batches together.
    pub images: usize,
    /// A fingerprint of everything that the results depend on.
    pub inputs: String,
    /// Whatever the submitter wants to tell whoever fetches the results.
    pub header: String,
}

impl JobSpec {
    pub(crate) fn check(&self) -> Result<()> {
        let ends_in_one_task = self.stages.last().is_some_and(|last| last.tasks == 1);
        if self.batches == 0 || !ends_in_one_task || self.stages.iter().any(|s| s.tasks == 0) {
            let rule = "a job needs a batch, a task in every stage and just one in the last";
            return Err(Error::Invalid(rule.into()));
        }
        Ok(())
    }
}

/// One job. A later job of the same name is a different one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Job {
    pub(crate) name: String,
    /// Random, so that nothing left over from an earlier job of this name can touch this one.
    pub(crate) run: String,
    /// The URL by which its submitter knew the store. It is only ever shown, never contacted.
    pub(crate) store: Option<String>,
}

impl Job {
    /// The name that the submitter gave it.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// Refuses a name that could not be part of a Redis key, a key pattern or a command line.
pub fn check_job_name(name: &str) -> Result<()> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
    if name.is_empty() || name.len() > LONGEST_JOB_NAME || !name.chars().all(allowed) {
        return Err(Error::Invalid(format!(
            "a job's name has 1 to {LONGEST_JOB_NAME} letters, digits, dots, dashes and underscores"
        )));
    }
    Ok(())
}

/// Who claims tasks.
#[derive(Clone, Debug)]
pub struct Worker {
    /// Unique among the workers of a job.
    pub name: String,
    /// How long its tasks stay its own without a sign of life.
    pub lease: Duration,
}

/// Tasks of one stage and one batch, leased to one worker.
#[derive(Clone, Debug)]
pub struct Claim {
    /// The job that they belong to.
    pub job: Job,
    /// Their stage, counted from 0.
    pub stage: usize,
    /// Their batch, counted from 0.
    pub batch: usize,
    /// Which of the stage's tasks they are.
    pub kernels: Vec<usize>,
    pub(crate) worker: Worker,
    /// The number of tasks in each of the job's stages.
    pub(crate) stage_tasks: Vec<usize>,
    /// When the stages before `stage` were computed, back to the one that was leased.
    pub(crate) carried: Vec<Range<Instant>>,
    /// The leased tasks' entries in their Redis stream.
    pub(crate) entries: Vec<String>,
    pub(crate) inputs: Vec<BlobRef>,
}

impl Claim {
    /// Whether its output is the batch's result.
    pub fn is_last_stage(&self) -> bool {
        self.stage + 1 == self.stage_tasks.len()
    }

    /// The time spent on stages whose outputs are only in the worker's memory.
    pub(crate) fn unstored_work(&self, computed: &Range<Instant>) -> Duration {
        self.carried.iter().chain([computed]).map(|stage| stage.end - stage.start).sum()
    }

    /// Becomes all tasks of the next stage.
    pub(crate) fn advance(&mut self, computed: Range<Instant>) {
        self.stage += 1;
        self.kernels = (0..self.stage_tasks[self.stage]).collect();
        self.carried.push(computed);
    }

    pub(crate) fn check_outputs(&self, outputs: usize) -> Result<()> {
        let tasks = self.kernels.len();
        if outputs != tasks {
            return Err(Error::Invalid(format!("{tasks} tasks gave {outputs} outputs")));
        }
        Ok(())
    }
}

/// The answer to a worker that asks for tasks.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "it is matched at once, and never stored")]
pub enum Offer {
    /// These are now its own.
    Tasks(Claim),
    /// None for now, but the job goes on.
    Nothing,
    /// Every batch has its result.
    Done,
}

/// What a worker learns of a job before it claims any task.
#[derive(Debug)]
#[non_exhaustive]
pub enum Preview {
    /// Its assets are not there yet.
    NotReady,
    /// Its assets can be loaded.
    Open {
        /// The job that has the name now.
        job: Job,
        /// Whether any task waits for a worker.
        has_tasks: bool,
    },
    /// Every batch has its result.
    Done,
    /// The broker shows a job only through its claims.
    Unknown,
}

/// When a worker computed one claim.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// The worker's name.
    pub worker: String,
    /// The stage, counted from 0.
    pub stage: usize,
    /// The number of tasks in the claim.
    pub tasks: usize,
    /// Microseconds from the job's creation to the start, on the broker's clock.
    pub start_us: u64,
    /// The same for the end.
    pub end_us: u64,
}

/// A batch that has passed through every stage.
#[derive(Debug)]
pub struct Finished<P> {
    /// The last stage's output.
    pub result: P,
    /// Who worked on it, and when.
    pub spans: Vec<Span>,
}
