//! The claims that a worker holds: how many, whose turn it is to compute, and the heartbeat that
//! keeps them its own.
//!
//! A worker holds one claim more than it computes, so that it fetches and stores meanwhile. Of short
//! batches it holds about two seconds' worth, and reports them together: Redis spends several times
//! as much on a lone request as on one of a burst.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use volley_network::Plan;
use volley_queue::{Broker, Claim};

const BURST_SECONDS: f64 = 2.0;
const MOST_BATCHES_AHEAD: usize = 12;
/// For a machine that is far slower than the plan expects.
const LONGEST_WAIT_FOR_BURST: Duration = Duration::from_secs(10);

/// How many claims a worker may compute at a time, and hold.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Capacity {
    computing: usize,
    held: usize,
}

impl Capacity {
    /// Until the plan is known.
    pub const LEAST: Self = Self { computing: 1, held: 1 };

    pub fn of(plan: &Plan, is_remote: bool) -> Self {
        let threads = rayon::current_num_threads();
        let computing = plan.batches_at_once(threads);
        if computing < threads {
            // Memory is short, so the threads share each batch.
            return Self { computing, held: computing };
        }
        let ahead = (BURST_SECONDS / plan.batch_seconds()) as usize;
        let ahead =
            if is_remote { ahead.saturating_mul(threads).min(MOST_BATCHES_AHEAD) } else { 0 };
        Self { computing, held: computing + 1 + ahead }
    }
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Phase {
    Fetching,
    Ready,
    Computing,
    Computed,
    Storing,
}

struct Entry {
    claim: Claim,
    phase: Phase,
    since: Instant,
}

struct Board {
    claims: BTreeMap<u64, Entry>,
    capacity: Capacity,
}

impl Board {
    fn count(&self, is_wanted: impl Fn(Phase) -> bool) -> usize {
        self.claims.values().filter(|entry| is_wanted(entry.phase)).count()
    }

    fn set(&mut self, ticket: u64, phase: Phase) {
        self.claims.entry(ticket).and_modify(|entry| entry.phase = phase);
    }

    /// The burst goes once no claim is left to follow those that compute.
    fn release_burst_if_due(&mut self) {
        if self.count(|phase| phase <= Phase::Computing) <= self.capacity.computing {
            let computed = self.claims.values_mut().filter(|entry| entry.phase == Phase::Computed);
            computed.for_each(|entry| entry.phase = Phase::Storing);
        }
    }
}

pub(crate) struct Held {
    board: Mutex<Board>,
    changed: Condvar,
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Held {
    pub fn new() -> Self {
        let board = Board { claims: BTreeMap::new(), capacity: Capacity::LEAST };
        Self { board: Mutex::new(board), changed: Condvar::new() }
    }

    fn change(&self, change: impl FnOnce(&mut Board)) -> MutexGuard<'_, Board> {
        let mut board = lock(&self.board);
        change(&mut board);
        board.release_burst_if_due();
        self.changed.notify_all();
        board
    }

    pub fn set_capacity(&self, capacity: Capacity) {
        drop(self.change(|board| board.capacity = capacity));
    }

    /// Returns its ticket.
    pub fn add(&self, claim: Claim) -> u64 {
        let claims = &mut lock(&self.board).claims;
        let ticket = claims.last_key_value().map_or(0, |(last, _)| last + 1);
        claims.insert(ticket, Entry { claim, phase: Phase::Fetching, since: Instant::now() });
        ticket
    }

    /// Waits until this claim, whose inputs have come, may compute. The oldest goes first.
    pub fn await_turn(&self, ticket: u64) {
        let board = self.change(|board| board.set(ticket, Phase::Ready));
        let must_wait = |board: &mut Board| {
            board.count(|phase| phase == Phase::Computing) >= board.capacity.computing
                || board.claims.range(..ticket).any(|(_, entry)| entry.phase == Phase::Ready)
        };
        let woken = self.changed.wait_while(board, must_wait);
        woken.unwrap_or_else(PoisonError::into_inner).set(ticket, Phase::Computing);
        self.changed.notify_all();
    }

    /// Ends this claim's turn, and waits until its outputs are to be stored.
    pub fn await_burst(&self, ticket: u64) {
        let board = self.change(|board| board.set(ticket, Phase::Computed));
        let must_wait = |board: &mut Board| board.claims[&ticket].phase == Phase::Computed;
        drop(self.changed.wait_timeout_while(board, LONGEST_WAIT_FOR_BURST, must_wait));
    }

    pub fn remove(&self, ticket: u64) {
        drop(self.change(|board| drop(board.claims.remove(&ticket))));
    }

    pub fn count(&self) -> usize {
        lock(&self.board).claims.len()
    }

    /// How many more it may hold.
    pub fn room(&self) -> usize {
        let board = lock(&self.board);
        board.capacity.held.saturating_sub(board.claims.len())
    }

    pub fn all(&self) -> Vec<Claim> {
        self.older_than(Duration::ZERO)
    }

    fn older_than(&self, age: Duration) -> Vec<Claim> {
        let board = lock(&self.board);
        let entries = board.claims.values().filter(|entry| entry.since.elapsed() >= age);
        entries.map(|entry| entry.claim.clone()).collect()
    }

    /// Waits up to `patience` for fewer than `limit` claims, and for room for another. Returns how
    /// many there are, if it came to that.
    pub fn wait_below(&self, limit: usize, patience: Duration) -> Option<usize> {
        let is_full = |board: &mut Board| board.claims.len() >= limit.min(board.capacity.held);
        let woken = self.changed.wait_timeout_while(lock(&self.board), patience, is_full);
        let (mut board, _) = woken.unwrap_or_else(PoisonError::into_inner);
        (!is_full(&mut board)).then_some(board.claims.len())
    }

    /// Renews every lease three times within its length, until `ended` loses its sender. A claim
    /// that is new can wait for the next time, and a short one ends before that.
    pub fn heartbeat(&self, broker: &impl Broker, lease: Duration, ended: &Receiver<()>) {
        while ended.recv_timeout(lease / 3) == Err(RecvTimeoutError::Timeout) {
            for claim in self.older_than(lease / 6) {
                // A lost lease shows when the outputs are offered.
                if let Err(error) = broker.renew(&claim) {
                    tracing::debug!("cannot renew a lease: {error}");
                }
            }
        }
    }
}
