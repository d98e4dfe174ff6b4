//! The claims that a worker holds, and the heartbeat that keeps them its own.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use volley_queue::{Broker, Claim};

#[derive(Default)]
pub(crate) struct Held {
    claims: Mutex<BTreeMap<u64, Claim>>,
    shrunk: Condvar,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Held {
    /// Returns the ticket for `remove`.
    pub fn add(&self, claim: Claim) -> u64 {
        let mut claims = lock(&self.claims);
        let ticket = claims.last_key_value().map_or(0, |(last, _)| last + 1);
        claims.insert(ticket, claim);
        ticket
    }

    pub fn remove(&self, ticket: u64) {
        lock(&self.claims).remove(&ticket);
        self.shrunk.notify_all();
    }

    pub fn count(&self) -> usize {
        lock(&self.claims).len()
    }

    pub fn all(&self) -> Vec<Claim> {
        lock(&self.claims).values().cloned().collect()
    }

    /// Waits up to `patience` for fewer than `limit` claims, and returns how many there are.
    pub fn wait_below(&self, limit: usize, patience: Duration) -> usize {
        let claims = lock(&self.claims);
        let woken = self.shrunk.wait_timeout_while(claims, patience, |held| held.len() >= limit);
        woken.unwrap_or_else(PoisonError::into_inner).0.len()
    }

    /// Renews every lease three times within its length, until `ended` loses its sender.
    pub fn heartbeat(&self, broker: &impl Broker, lease: Duration, ended: &Receiver<()>) {
        while ended.recv_timeout(lease / 3) == Err(RecvTimeoutError::Timeout) {
            for claim in self.all() {
                // A lost lease shows when the outputs are offered.
                if let Err(error) = broker.renew(&claim) {
                    tracing::debug!("cannot renew a lease: {error}");
                }
            }
        }
    }
}
