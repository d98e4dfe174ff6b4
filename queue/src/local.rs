//! The broker for one job inside one process. Payloads are moved, never serialized.

use crate::{Broker, Claim, Cursor, Error, Finished, Job, JobSpec, Offer, Result, Span, Worker};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const JOB_NAME: &str = "local";

/// Holds a batch only from its submission until its result is taken.
///
/// Its workers cannot die alone, so leases never expire. Nor would a second attempt end any
/// differently, so the first error fails the job.
pub struct LocalBroker<P> {
    spec: JobSpec,
    created: Instant,
    board: Mutex<Board<P>>,
    changed: Condvar,
}

struct Board<P> {
    under_way: BTreeMap<usize, Batch<P>>,
    results: BTreeMap<usize, Finished<P>>,
    /// Stages and batches that wait for a worker.
    ready: BTreeSet<(usize, usize)>,
    submitted: usize,
    done: usize,
    changes: u64,
    ending: Option<Ending>,
}

struct Batch<P> {
    stage: usize,
    owner: Option<String>,
    inputs: Vec<Arc<P>>,
    spans: Vec<Span>,
}

enum Ending {
    Failed(String),
    Cancelled,
}

impl<P> Board<P> {
    fn owned(&mut self, claim: &Claim) -> Option<&mut Batch<P>> {
        self.under_way.get_mut(&claim.batch).filter(|batch| {
            batch.stage == claim.stage && batch.owner.as_ref() == Some(&claim.worker.name)
        })
    }

    fn end(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
        self.under_way.clear();
        self.results.clear();
    }
}

impl<P> LocalBroker<P> {
    /// Creates the broker and its job. The batches must be submitted in order.
    pub fn new(spec: JobSpec) -> Result<(Self, Job)> {
        spec.check()?;
        let board = Mutex::new(Board {
            under_way: BTreeMap::new(),
            results: BTreeMap::new(),
            ready: BTreeSet::new(),
            submitted: 0,
            done: 0,
            changes: 0,
            ending: None,
        });
        Ok((Self { spec, created: Instant::now(), board, changed: Condvar::new() }, local_job()))
    }

    fn board(&self) -> MutexGuard<'_, Board<P>> {
        crate::lock(&self.board)
    }

    fn live_board(&self) -> Result<MutexGuard<'_, Board<P>>> {
        let board = self.board();
        match &board.ending {
            None => Ok(board),
            Some(Ending::Cancelled) => Err(Error::Cancelled(JOB_NAME.into())),
            Some(Ending::Failed(cause)) => Err(Error::Invalid(cause.clone())),
        }
    }

    fn announce(&self, mut board: MutexGuard<'_, Board<P>>) {
        board.changes += 1;
        self.changed.notify_all();
    }

    fn span(&self, claim: &Claim, computed: Range<Instant>) -> Span {
        let micros = |at: Instant| at.duration_since(self.created).as_micros() as u64;
        Span {
            worker: claim.worker.name.clone(),
            stage: claim.stage,
            tasks: claim.kernels.len(),
            start_us: micros(computed.start),
            end_us: micros(computed.end),
        }
    }
}

fn local_job() -> Job {
    Job { name: JOB_NAME.into(), run: String::new(), store: None }
}

impl<P: Send + Sync + 'static> Broker for LocalBroker<P> {
    type Payload = P;

    fn wanted(&self, _: &Job, window: usize) -> Result<Option<Vec<usize>>> {
        let board = self.live_board()?;
        let room = window.saturating_sub(board.under_way.len() + board.results.len());
        let missing = board.submitted..self.spec.batches;
        Ok((!missing.is_empty()).then(|| missing.take(room).collect()))
    }

    fn submit(&self, _: &Job, batch: usize, payload: P) -> Result<()> {
        let mut board = self.live_board()?;
        if batch < board.submitted {
            return Ok(());
        }
        if batch > board.submitted || batch >= self.spec.batches {
            return Err(Error::Invalid(format!("batch {batch} is not the next one")));
        }
        let inputs = vec![Arc::new(payload)];
        board.under_way.insert(batch, Batch { stage: 0, owner: None, inputs, spans: Vec::new() });
        board.ready.insert((0, batch));
        board.submitted += 1;
        self.announce(board);
        Ok(())
    }

    fn result(&self, _: &Job, batch: usize) -> Result<Option<Finished<P>>> {
        let mut board = self.live_board()?;
        let finished = board.results.remove(&batch);
        if finished.is_some() {
            self.announce(board);
        }
        Ok(finished)
    }

    fn cancel(&self, _: &str) -> Result<()> {
        let mut board = self.board();
        board.end(Ending::Cancelled);
        self.announce(board);
        Ok(())
    }

    fn running_jobs(&self) -> Result<Vec<String>> {
        let running = self.live_board().is_ok_and(|board| board.done < self.spec.batches);
        Ok(running.then(|| JOB_NAME.to_owned()).into_iter().collect())
    }

    /// Siblings are never split: rayon spreads one claim over the idle threads.
    fn claim(&self, _: &str, worker: &Worker, _: bool) -> Result<Offer> {
        let mut board = self.live_board()?;
        if board.done == self.spec.batches {
            return Ok(Offer::Done);
        }
        let latest_stage = board.ready.last().map_or(0, |&(stage, _)| stage);
        let Some(&(stage, batch)) = board.ready.range((latest_stage, 0)..).next() else {
            return Ok(Offer::Nothing);
        };
        board.ready.remove(&(stage, batch));
        board.under_way.entry(batch).and_modify(|batch| batch.owner = Some(worker.name.clone()));
        Ok(Offer::Tasks(Claim {
            job: local_job(),
            stage,
            batch,
            kernels: (0..self.spec.stages[stage].tasks).collect(),
            worker: worker.clone(),
            stage_tasks: self.spec.stages.iter().map(|stage| stage.tasks).collect(),
            carried: Vec::new(),
            entries: Vec::new(),
            inputs: Vec::new(),
        }))
    }

    fn inputs(&self, claim: &Claim) -> Result<Vec<Arc<P>>> {
        let inputs = self.live_board()?.owned(claim).map(|batch| batch.inputs.clone());
        inputs.ok_or_else(|| Error::Invalid("the tasks were handed back".into()))
    }

    fn renew(&self, claim: &Claim) -> Result<bool> {
        Ok(self.board().owned(claim).is_some())
    }

    /// Never, since handing outputs over costs nothing here.
    fn carry_on(&self, _: &mut Claim, _: Range<Instant>) -> Result<bool> {
        Ok(false)
    }

    fn complete(
        &self,
        claim: &Claim,
        mut outputs: Vec<P>,
        computed: Range<Instant>,
    ) -> Result<bool> {
        claim.check_outputs(outputs.len())?;
        let mut board = self.board();
        let Some(batch) = board.owned(claim) else { return Ok(false) };
        batch.spans.push(self.span(claim, computed));
        if claim.is_last_stage() {
            let spans = std::mem::take(&mut batch.spans);
            board.under_way.remove(&claim.batch);
            board.results.insert(claim.batch, Finished { result: outputs.remove(0), spans });
            board.done += 1;
        } else {
            batch.stage += 1;
            batch.owner = None;
            batch.inputs = outputs.into_iter().map(Arc::new).collect();
            board.ready.insert((claim.stage + 1, claim.batch));
        }
        self.announce(board);
        Ok(true)
    }

    fn fail(&self, claim: &Claim, cause: &str) -> Result<()> {
        let mut board = self.board();
        if board.owned(claim).is_some() {
            let stage = &self.spec.stages[claim.stage].name;
            board.end(Ending::Failed(format!("{stage} of batch {} failed: {cause}", claim.batch)));
            self.announce(board);
        }
        Ok(())
    }

    fn release(&self, claim: &Claim) -> Result<()> {
        let mut board = self.board();
        if let Some(batch) = board.owned(claim) {
            batch.owner = None;
            board.ready.insert((claim.stage, claim.batch));
            self.announce(board);
        }
        Ok(())
    }

    fn leave(&self, _: &str, _: &Worker) -> Result<()> {
        Ok(())
    }

    fn wait(&self, _: &[&str], cursor: &mut Cursor) -> Result<()> {
        let unchanged = |board: &mut Board<P>| board.changes == cursor.local_changes;
        let woken =
            self.changed.wait_timeout_while(self.board(), Duration::from_secs(1), unchanged);
        cursor.local_changes = woken.unwrap_or_else(PoisonError::into_inner).0.changes;
        Ok(())
    }
}
