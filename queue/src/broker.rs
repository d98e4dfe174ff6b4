//! The one interface that coordinators and workers use, whatever carries the tasks.

use crate::{Claim, Finished, Job, Offer, Preview, Result, Worker};
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// What one caller of [`Broker::wait`] has seen so far, so that it misses no change.
#[derive(Debug, Default)]
pub struct Cursor {
    pub(crate) local_changes: u64,
    pub(crate) last_events: HashMap<String, String>,
}

/// Carries a job's tasks and their data. A job that failed or was cancelled shows as an error.
pub trait Broker: Send + Sync + 'static {
    /// A batch, a task's output or a result.
    type Payload: Send + Sync + 'static;

    /// The batches to submit next, so that at most `window` are under way. The list is empty while
    /// there is no room, and there is none once every batch has been submitted.
    fn wanted(&self, job: &Job, window: usize) -> Result<Option<Vec<usize>>>;

    /// Queues a batch's first tasks. Submitting a batch again changes nothing.
    fn submit(&self, job: &Job, batch: usize, payload: Self::Payload) -> Result<()>;

    /// Submits several batches, in as few round trips as the broker can.
    fn submit_all(&self, job: &Job, batches: Vec<(usize, Self::Payload)>) -> Result<()> {
        batches.into_iter().try_for_each(|(batch, payload)| self.submit(job, batch, payload))
    }

    /// A batch's result, if it is there yet. A broker may forget what it has handed out.
    fn result(&self, job: &Job, batch: usize) -> Result<Option<Finished<Self::Payload>>>;

    /// The results of these batches, up to the first that has none yet.
    fn results(&self, job: &Job, batches: Range<usize>) -> Result<Vec<Finished<Self::Payload>>> {
        batches.map_while(|batch| self.result(job, batch).transpose()).collect()
    }

    /// How many batches are best given to [`submit_all`](Self::submit_all) or
    /// [`results`](Self::results) at once.
    fn batches_per_call(&self) -> usize {
        1
    }

    /// Stops a job and frees its storage.
    fn cancel(&self, job: &str) -> Result<()>;

    /// The names of the running jobs.
    fn running_jobs(&self) -> Result<Vec<String>>;

    /// Lets a worker load a job's assets before it claims tasks, and counts it among the live ones.
    fn preview(&self, _job: &str, _worker: &Worker) -> Result<Preview> {
        Ok(Preview::Unknown)
    }

    /// Leases sibling tasks from the latest stage that has any. A worker that is `busy` with other
    /// tasks gets none that an idle worker could take.
    fn claim(&self, job: &str, worker: &Worker, busy: bool) -> Result<Offer>;

    /// Up to `most` further claims for a busy worker, where one call costs less than several.
    fn claim_more(&self, _job: &Job, _worker: &Worker, _most: usize) -> Result<Vec<Claim>> {
        Ok(Vec::new())
    }

    /// The batch for the first stage, and otherwise every output of the stage before, in order.
    fn inputs(&self, claim: &Claim) -> Result<Vec<Arc<Self::Payload>>>;

    /// Extends the lease. False if the tasks are no longer this worker's.
    fn renew(&self, claim: &Claim) -> Result<bool>;

    /// Turns a computed claim into all tasks of the next stage, which spares storing its outputs.
    /// False if they must be stored: other workers hold siblings, or would idle. Should the worker
    /// die, the batch goes back to the stage that was leased.
    fn carry_on(&self, claim: &mut Claim, computed: Range<Instant>) -> Result<bool>;

    /// The same without a round trip, where no other worker could share the next stage anyway.
    /// False if [`carry_on`](Self::carry_on) must decide.
    fn carry_on_unasked(&self, _claim: &mut Claim, _computed: Range<Instant>) -> bool {
        false
    }

    /// Stores one output for each kernel and queues the tasks that waited for them, all or nothing.
    /// False if the tasks are no longer this worker's: the outputs are then dropped.
    fn complete(
        &self,
        claim: &Claim,
        outputs: Vec<Self::Payload>,
        computed: Range<Instant>,
    ) -> Result<bool>;

    /// Counts a failed attempt. When none is left, the job fails with this cause.
    fn fail(&self, claim: &Claim, cause: &str) -> Result<()>;

    /// Hands tasks back without counting an attempt.
    fn release(&self, claim: &Claim) -> Result<()>;

    /// Stops counting a worker among the job's live ones.
    fn leave(&self, job: &str, worker: &Worker) -> Result<()>;

    /// Sleeps until one of the jobs has changed since the last call, or for about a second.
    fn wait(&self, jobs: &[&str], cursor: &mut Cursor) -> Result<()>;

    /// The same for a worker that was offered nothing. It may sleep through changes that bring it
    /// no task.
    fn wait_for_tasks(&self, jobs: &[&str], cursor: &mut Cursor) -> Result<()> {
        self.wait(jobs, cursor)
    }

    /// If there is one, only idle workers are woken. A busy one asks again after this long, or as
    /// soon as one of its claims ends.
    fn busy_poll_interval(&self) -> Option<Duration> {
        None
    }
}
