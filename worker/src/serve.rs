//! The loop: choose a job, claim its tasks while there is room, and wait when there are none.

use crate::cores::Cores;
use crate::held::{Held, lock};
use crate::task::{self, Unfit, Workbench};
use crate::{Loader, Payload};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};
use tracing::{info, warn};
use volley_queue::{Broker, Claim, Cursor, Error, Offer, Worker};

/// How long one job is served before the next gets its turn. Switching may cost a reload.
const TURN: Duration = Duration::from_secs(60);

/// What a worker serves.
#[derive(Clone)]
pub struct Settings {
    /// Its name and lease.
    pub worker: Worker,
    /// The one job to wait for and finish. Without one, it serves every job until it is stopped.
    pub job: Option<String>,
    /// Setting this makes it hand its tasks back and return.
    pub stop: Arc<AtomicBool>,
}

/// Why [`serve`] returned.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// Its one job is done.
    Done,
    /// It was told to stop.
    Stopped,
}

/// Why a worker gave up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServeError {
    /// The broker is gone, or its one job failed, was cancelled or vanished.
    #[error(transparent)]
    Queue(#[from] Error),
    /// Its one job needs a larger or newer worker.
    #[error("this worker cannot serve the job: {0}")]
    Unfit(String),
    /// The system has no more threads to give.
    #[error("cannot start a thread: {0}. Lower --threads")]
    Thread(#[from] std::io::Error),
}

struct Shared<B: Broker> {
    broker: Arc<B>,
    loader: Box<dyn Loader>,
    held: Held,
    cores: Cores,
    /// The jobs that this worker cannot serve, and why.
    unfit: Mutex<BTreeMap<String, String>>,
}

struct Dispatcher<'a, B: Broker> {
    shared: Arc<Shared<B>>,
    settings: &'a Settings,
    cursor: Cursor,
    /// The job being served, and since when.
    turn: Option<(String, Instant)>,
}

/// Serves tasks until the job is over or it is told to stop.
///
/// It holds one claim more than the pool has threads, so that one is fetched while the others
/// compute. Computations that are cut short are left to end in the background.
pub fn serve<B: Broker<Payload: Payload>>(
    broker: Arc<B>,
    loader: impl Loader,
    settings: &Settings,
) -> Result<Ending, ServeError> {
    let loader = Box::new(loader);
    let shared = Arc::new(Shared {
        broker,
        loader,
        held: Held::default(),
        cores: Cores::new(),
        unfit: Mutex::default(),
    });
    let (_alive, ended) = mpsc::channel();
    let (beating, lease) = (shared.clone(), settings.worker.lease);
    std::thread::Builder::new()
        .spawn(move || beating.held.heartbeat(&*beating.broker, lease, &ended))?;

    let mut dispatcher = Dispatcher { shared, settings, cursor: Cursor::default(), turn: None };
    let ending = match &settings.job {
        Some(job) => dispatcher.serve_one(job),
        None => dispatcher.serve_all(),
    };
    match ending {
        Err(ServeError::Queue(Error::Interrupted)) => Ok(Ending::Stopped),
        Ok(Ending::Done) | Err(ServeError::Queue(_)) => ending,
        _ => {
            if let Err(error) = dispatcher.hand_back() {
                warn!("cannot hand the tasks back, so they wait for their lease to end: {error}");
            }
            ending
        }
    }
}

impl<B: Broker<Payload: Payload>> Dispatcher<'_, B> {
    fn serve_one(&mut self, job: &str) -> Result<Ending, ServeError> {
        let mut announced = false;
        while let Some(busy) = self.await_room(rayon::current_num_threads() + 1) {
            if let Some(reason) = lock(&self.shared.unfit).remove(job) {
                return Err(ServeError::Unfit(reason));
            }
            match self.shared.broker.claim(job, &self.settings.worker, busy) {
                Ok(Offer::Done) => {
                    // The claim that finished the job is still freeing its storage.
                    self.await_room(1);
                    return Ok(Ending::Done);
                }
                Ok(offer) => {
                    self.turn.get_or_insert_with(|| (job.into(), Instant::now()));
                    if let Offer::Tasks(claim) = offer {
                        self.start(claim)?;
                        continue;
                    }
                }
                Err(Error::NoSuchJob(job)) if self.turn.is_some() => Err(Error::Vanished(job))?,
                Err(Error::NoSuchJob(_)) if announced => {}
                Err(Error::NoSuchJob(_)) => {
                    info!("waiting for job '{job}' to be submitted");
                    announced = true;
                }
                Err(error) => Err(error)?,
            }
            self.shared.broker.wait(&[job], &mut self.cursor)?;
        }
        Ok(Ending::Stopped)
    }

    fn serve_all(&mut self) -> Result<Ending, ServeError> {
        while let Some(mut busy) = self.await_room(rayon::current_num_threads() + 1) {
            let jobs = self.jobs_in_turn()?;
            let current = self.turn.as_ref().map(|(job, _)| job.clone());
            // Two jobs never overlap, so the loader can drop one to make room for the other.
            if busy && !jobs.is_empty() && jobs.first() != current.as_ref() {
                let Some(still_busy) = self.await_room(1) else { break };
                busy = still_busy;
            }
            let candidates = if busy { &jobs[..jobs.len().min(1)] } else { &jobs[..] };
            let Some(claim) = self.first_claim(candidates, busy)? else {
                let jobs: Vec<_> = jobs.iter().map(String::as_str).collect();
                self.await_change(&jobs, busy)?;
                continue;
            };
            let job = claim.job.name();
            let is_next_job = current.as_deref() != Some(job);
            if is_next_job {
                info!("serving job '{job}'");
            }
            if is_next_job || self.turn_is_over() {
                self.turn = Some((job.into(), Instant::now()));
            }
            self.start(claim)?;
        }
        Ok(Ending::Stopped)
    }

    /// Waits for fewer than `limit` claims. Returns whether it holds any, or `None` to stop.
    fn await_room(&self, limit: usize) -> Option<bool> {
        loop {
            let held = self.shared.held.wait_below(limit);
            if self.settings.stop.load(Ordering::Relaxed) {
                return None;
            }
            if held < limit {
                return Some(held > 0);
            }
        }
    }

    fn await_change(&mut self, jobs: &[&str], busy: bool) -> Result<(), Error> {
        if busy && jobs.len() > 1 {
            // The other jobs' tasks open up when its own last claim ends, which no event tells.
            self.shared.held.wait_below(1);
            return Ok(());
        }
        self.shared.broker.wait(jobs, &mut self.cursor)
    }

    fn turn_is_over(&self) -> bool {
        self.turn.as_ref().is_some_and(|(_, since)| since.elapsed() >= TURN)
    }

    /// The running jobs that it can serve, from the one whose turn it is.
    fn jobs_in_turn(&self) -> Result<Vec<String>, Error> {
        let mut jobs = self.shared.broker.running_jobs()?;
        let mut unfit = lock(&self.shared.unfit);
        unfit.retain(|job, _| jobs.contains(job));
        jobs.retain(|job| !unfit.contains_key(job));
        if let Some(place) = self.turn.as_ref().and_then(|t| jobs.iter().position(|j| *j == t.0)) {
            jobs.rotate_left(place + usize::from(self.turn_is_over()));
        }
        Ok(jobs)
    }

    fn first_claim(&self, jobs: &[String], busy: bool) -> Result<Option<Claim>, Error> {
        for job in jobs {
            match self.shared.broker.claim(job, &self.settings.worker, busy) {
                Ok(Offer::Tasks(claim)) => return Ok(Some(claim)),
                Ok(Offer::Nothing | Offer::Done) => {}
                Err(Error::NoSuchJob(_) | Error::Cancelled(_) | Error::Failed { .. }) => {}
                Err(error @ (Error::NewerFormat { .. } | Error::Damaged(_))) => {
                    self.shared.give_up_on(job, error.to_string());
                }
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    fn start(&self, claim: Claim) -> std::io::Result<()> {
        let shared = self.shared.clone();
        let ticket = shared.held.add(claim.clone());
        std::thread::Builder::new().spawn(move || {
            let workbench = Workbench { held: &shared.held, cores: &shared.cores };
            if let Err(Unfit(reason)) =
                task::carry_out(&*shared.broker, &*shared.loader, workbench, &claim)
            {
                shared.give_up_on(claim.job.name(), reason);
            }
            shared.held.remove(ticket);
        })?;
        Ok(())
    }

    fn hand_back(&self) -> Result<(), Error> {
        let (broker, claims) = (&self.shared.broker, self.shared.held.all());
        claims.iter().try_for_each(|claim| broker.release(claim))?;
        if !claims.is_empty() {
            info!("handed back {} tasks", claims.iter().map(|c| c.kernels.len()).sum::<usize>());
        }
        broker.running_jobs()?.iter().try_for_each(|job| broker.leave(job, &self.settings.worker))
    }
}

impl<B: Broker> Shared<B> {
    fn give_up_on(&self, job: &str, reason: String) {
        if lock(&self.unfit).insert(job.into(), reason.clone()).is_none() {
            warn!("leaving job '{job}' to other workers: {reason}");
        }
    }
}
