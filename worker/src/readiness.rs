//! Loading a job's keys and model before claiming its tasks, which would otherwise wait for the load
//! while other workers could do them.

use crate::held::Capacity;
use crate::serve::Shared;
use crate::{ClaimError, Settings};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Duration;
use volley_queue::{Broker, Claim, Error, Job, Offer, Preview};

/// How often a loading worker looks whether it should stop, and shows that it lives.
const STOP_CHECK: Duration = Duration::from_millis(200);
const STOP_CHECKS_PER_SIGN_OF_LIFE: usize = 10;

/// What came of asking for a job's tasks.
#[expect(clippy::large_enum_variant, reason = "it is matched at once, and never stored")]
pub(crate) enum Answer {
    Tasks(Claim),
    Nothing,
    /// Its assets are not there yet, or this worker is unfit for it.
    NotReady,
    Done,
}

pub(crate) struct Readiness<'a, B: Broker> {
    pub shared: Arc<Shared<B>>,
    pub settings: &'a Settings,
    /// The job whose engine the loader has.
    pub loaded: Option<Job>,
}

impl<B: Broker> Readiness<'_, B> {
    /// Loading drops the last job's engine, so unless `load_ahead`, it waits for there to be tasks.
    pub fn claim(&mut self, name: &str, busy: bool, load_ahead: bool) -> Result<Answer, Error> {
        let answer = self.load_and_claim(name, busy, load_ahead);
        if answer.is_err() {
            self.loaded.take_if(|job| job.name() == name);
        }
        answer
    }

    fn load_and_claim(
        &mut self,
        name: &str,
        busy: bool,
        load_ahead: bool,
    ) -> Result<Answer, Error> {
        let (broker, worker) = (self.shared.broker.clone(), &self.settings.worker);
        if self.loaded.as_ref().is_none_or(|job| job.name() != name) {
            match broker.preview(name, worker)? {
                Preview::Done => return Ok(Answer::Done),
                Preview::NotReady => return Ok(Answer::NotReady),
                Preview::Open { has_tasks: false, .. } if !load_ahead => {
                    return Ok(Answer::Nothing);
                }
                Preview::Open { job, .. } if !self.load(&job)? => return Ok(Answer::NotReady),
                Preview::Open { job, .. } => self.loaded = Some(job),
                _ => self.loaded = None,
            }
        }
        match broker.claim(name, worker, busy)? {
            // Another job has taken the name.
            Offer::Tasks(claim) if self.loaded.take_if(|job| *job != claim.job).is_some() => {
                broker.release(&claim).map(|()| Answer::NotReady)
            }
            Offer::Tasks(claim) => Ok(Answer::Tasks(claim)),
            Offer::Nothing => Ok(Answer::Nothing),
            Offer::Done => Ok(Answer::Done),
        }
    }

    /// Returns whether to go on and claim. A load may take minutes, so it has a thread of its own.
    fn load(&mut self, job: &Job) -> Result<bool, Error> {
        self.loaded = None;
        self.shared.held.set_capacity(Capacity::LEAST);
        let (sender, outcome) = mpsc::channel();
        let (shared, wanted) = (self.shared.clone(), job.clone());
        let load = move || sender.send(shared.loader.load(&wanted).map(drop)).unwrap_or_default();
        std::thread::Builder::new()
            .spawn(load)
            .map_err(|error| Error::Invalid(format!("cannot start a thread: {error}")))?;

        for check in 1.. {
            match outcome.recv_timeout(STOP_CHECK).map(|loaded| loaded.map_err(ClaimError::sorted))
            {
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Ok(Err(ClaimError::Unfit(reason))) => {
                    self.shared.give_up_on(job.name(), reason);
                    return Ok(false);
                }
                Ok(Err(ClaimError::Queue(error))) => return Err(error),
                // If no worker can load it, only failed attempts at its tasks end the job.
                Ok(Ok(()) | Err(ClaimError::Broken(_))) | Err(_) => break,
            }
            if self.settings.stop.load(Ordering::Relaxed) {
                return Err(Error::Interrupted);
            }
            if check % STOP_CHECKS_PER_SIGN_OF_LIFE == 0
                && let Preview::Done =
                    self.shared.broker.preview(job.name(), &self.settings.worker)?
            {
                break;
            }
        }
        Ok(true)
    }
}
