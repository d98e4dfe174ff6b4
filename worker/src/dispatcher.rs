//! The loop: choose a job, claim its tasks while there is room, and wait when there are none.

use crate::held::lock;
use crate::readiness::{Answer, Readiness};
use crate::serve::Shared;
use crate::task::{self, Unfit, Workbench};
use crate::{Ending, Payload, ServeError, Settings};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};
use tracing::info;
use volley_network::release_memory;
use volley_queue::{Broker, Claim, Cursor, Error};

/// How long one job is served before the next gets its turn. Switching may cost a reload.
const TURN: Duration = Duration::from_secs(60);
/// How soon a worker with no room for more tasks notices that it should stop.
const STOP_CHECK: Duration = Duration::from_millis(200);
/// How long an engine is kept for a later job with the same keys and model.
const ENGINE_LIFE: Duration = Duration::from_secs(300);

pub(crate) struct Dispatcher<'a, B: Broker> {
    shared: Arc<Shared<B>>,
    settings: &'a Settings,
    readiness: Readiness<'a, B>,
    cursor: Cursor,
    /// The job being served, and since when.
    turn: Option<(String, Instant)>,
    /// Since when no job has been running, and whether the engine has been dropped since.
    rest: Option<(Instant, bool)>,
}

impl<'a, B: Broker<Payload: Payload>> Dispatcher<'a, B> {
    pub fn new(shared: Arc<Shared<B>>, settings: &'a Settings) -> Self {
        let readiness = Readiness { shared: shared.clone(), settings, loaded: None };
        Self { shared, settings, readiness, cursor: Cursor::default(), turn: None, rest: None }
    }

    pub fn serve_one(&mut self, job: &str) -> Result<Ending, ServeError> {
        let mut announced = false;
        while let Some(busy) = self.await_room(usize::MAX) {
            if let Some(reason) = lock(&self.shared.unfit).remove(job) {
                return Err(ServeError::Unfit(reason));
            }
            match self.readiness.claim(job, busy, true) {
                Ok(Answer::NotReady) if lock(&self.shared.unfit).contains_key(job) => continue,
                Ok(Answer::NotReady) => {}
                Ok(Answer::Done) => {
                    // The claim that finished the job is still freeing its storage.
                    self.await_room(1);
                    return Ok(Ending::Done);
                }
                Ok(answer) => {
                    self.turn.get_or_insert_with(|| (job.into(), Instant::now()));
                    match answer {
                        Answer::Tasks(claim) => self.start_with_more(claim)?,
                        _ => self.await_change(&[job], busy)?,
                    }
                    continue;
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

    pub fn serve_all(&mut self) -> Result<Ending, ServeError> {
        while let Some(mut busy) = self.await_room(usize::MAX) {
            let jobs = self.jobs_in_turn()?;
            self.rest_if(jobs.is_empty() && !busy);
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
            self.start_with_more(claim)?;
        }
        Ok(Ending::Stopped)
    }

    /// Waits for room, and fewer than `limit` claims. Returns whether it holds any, or `None` to stop.
    fn await_room(&self, limit: usize) -> Option<bool> {
        loop {
            let held = self.shared.held.wait_below(limit, STOP_CHECK);
            if self.settings.stop.load(Ordering::Relaxed) {
                return None;
            }
            if let Some(held) = held {
                return Some(held > 0);
            }
        }
    }

    fn await_change(&mut self, jobs: &[&str], busy: bool) -> Result<(), Error> {
        let Shared { broker, held, .. } = &*self.shared;
        // No event tells that other jobs' tasks have opened up, with the end of its own last claim.
        let for_several = (jobs.len() > 1).then_some(STOP_CHECK);
        match broker.busy_poll_interval().or(for_several) {
            Some(interval) if busy => _ = held.wait_below(held.count().max(1), interval),
            _ => broker.wait_for_tasks(jobs, &mut self.cursor)?,
        }
        Ok(())
    }

    /// Between jobs, memory goes back to the system.
    fn rest_if(&mut self, has_no_job: bool) {
        match self.rest {
            _ if !has_no_job => self.rest = None,
            None => {
                self.rest = Some((Instant::now(), false));
                self.readiness.loaded = None;
                release_memory();
            }
            Some((since, false)) if since.elapsed() >= ENGINE_LIFE => {
                self.rest = Some((since, true));
                self.shared.loader.unload();
                release_memory();
            }
            Some(_) => {}
        }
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

    fn first_claim(&mut self, jobs: &[String], busy: bool) -> Result<Option<Claim>, Error> {
        for job in jobs {
            match self.readiness.claim(job, busy, jobs.len() == 1) {
                Ok(Answer::Tasks(claim)) => return Ok(Some(claim)),
                Ok(_) => {}
                Err(
                    Error::NoSuchJob(_)
                    | Error::Vanished(_)
                    | Error::Cancelled(_)
                    | Error::Failed { .. },
                ) => {}
                Err(error @ (Error::NewerFormat { .. } | Error::Damaged(_))) => {
                    self.shared.give_up_on(job, error.to_string());
                }
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    /// Fills whatever room is left with claims on the same job.
    fn start_with_more(&self, claim: Claim) -> Result<(), ServeError> {
        let (Shared { broker, held, .. }, job) = (&*self.shared, claim.job.clone());
        self.start(claim)?;
        let more = match held.room() {
            0 | 1 => return Ok(()),
            room => broker.claim_more(&job, &self.settings.worker, room),
        };
        match more {
            Ok(claims) => Ok(claims.into_iter().try_for_each(|claim| self.start(claim))?),
            Err(error @ (Error::Unreachable { .. } | Error::Interrupted)) => Err(error.into()),
            // The next claim learns what became of the job.
            Err(_) => Ok(()),
        }
    }

    fn start(&self, claim: Claim) -> std::io::Result<()> {
        let shared = self.shared.clone();
        let ticket = shared.held.add(claim.clone());
        std::thread::Builder::new().spawn(move || {
            let workbench = Workbench { held: &shared.held, cores: &shared.cores, ticket };
            if let Err(Unfit(reason)) =
                task::carry_out(&*shared.broker, &*shared.loader, workbench, &claim)
            {
                shared.give_up_on(claim.job.name(), reason);
            }
            shared.held.remove(ticket);
        })?;
        Ok(())
    }

    pub fn hand_back(&self) -> Result<(), Error> {
        let (broker, claims) = (&self.shared.broker, self.shared.held.all());
        claims.iter().try_for_each(|claim| broker.release(claim))?;
        if !claims.is_empty() {
            info!("handed back {} tasks", claims.iter().map(|c| c.kernels.len()).sum::<usize>());
        }
        broker.running_jobs()?.iter().try_for_each(|job| broker.leave(job, &self.settings.worker))
    }
}
