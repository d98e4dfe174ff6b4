//! Waiting for a server that is away or full, be it Redis or the store.

use crate::{Error, Result, lock};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Duration = Duration::from_secs(15);

pub(crate) struct Patience {
    /// Until the server has answered once. A mistyped address should not cost the full wait.
    first: Duration,
    later: Duration,
    interrupted: Arc<AtomicBool>,
    has_answered: AtomicBool,
    last_warning: Mutex<Option<Instant>>,
    retries: AtomicU64,
    waiting_calls: AtomicUsize,
}

impl Patience {
    pub fn new(first: Duration, later: Duration, interrupted: Arc<AtomicBool>) -> Self {
        Self {
            first,
            later,
            interrupted,
            has_answered: AtomicBool::new(false),
            last_warning: Mutex::default(),
            retries: AtomicU64::new(0),
            waiting_calls: AtomicUsize::new(0),
        }
    }

    pub fn retries(&self) -> u64 {
        self.retries.load(Relaxed)
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting_calls.load(Relaxed) > 0
    }

    /// Repeats `attempt` while its error may pass. A reply may get lost, so it must be safe to repeat.
    pub fn keep_trying<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let limit = if self.has_answered.load(Relaxed) { self.later } else { self.first };
        let start = Instant::now();
        let outcome = match attempt() {
            Err(error) if error.may_pass() && start.elapsed() < limit => {
                self.waiting_calls.fetch_add(1, Relaxed);
                let outcome = self.retry(attempt, || start.elapsed() >= limit);
                self.waiting_calls.fetch_sub(1, Relaxed);
                outcome
            }
            outcome => outcome,
        };
        self.has_answered.fetch_or(outcome.is_ok(), Relaxed);
        outcome
    }

    /// A stale connection is no news, so only this second failure is worth a word.
    fn retry<T>(
        &self,
        mut attempt: impl FnMut() -> Result<T>,
        is_time_up: impl Fn() -> bool,
    ) -> Result<T> {
        let mut pause = FIRST_PAUSE;
        loop {
            // Unequal pauses keep a thousand workers from coming back at one instant.
            std::thread::sleep(pause.mul_f64(rand::random_range(0.5..1.0)));
            pause = LONGEST_PAUSE.min(pause * 2);
            self.retries.fetch_add(1, Relaxed);
            match attempt() {
                Err(error) if error.may_pass() && !is_time_up() => {
                    if self.interrupted.load(Relaxed) {
                        return Err(Error::Interrupted);
                    }
                    self.warn(&error);
                }
                outcome => return outcome,
            }
        }
    }

    fn warn(&self, error: &Error) {
        let mut last = lock(&self.last_warning);
        if last.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) {
            *last = Some(Instant::now());
            tracing::warn!("{error}. Still trying");
        }
    }
}
