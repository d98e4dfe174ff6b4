//! Where a claim computes: on all threads while claims are few, and else on one of its own.
//!
//! In a shared pool, a thread that waits for part of its task may pick up a whole new one, and the
//! first then lies buried under it. That delays results without bound, and holds their memory.

use crate::held::lock;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::{Condvar, Mutex, PoisonError};

pub(crate) struct Cores {
    /// Those that are free. A lane's thread starts on first use.
    lanes: Mutex<Vec<Option<ThreadPool>>>,
    freed: Condvar,
}

/// Returns its lane even if the work panics.
struct Borrowed<'a> {
    cores: &'a Cores,
    lane: Option<ThreadPool>,
}

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        lock(&self.cores.lanes).push(self.lane.take());
        self.cores.freed.notify_one();
    }
}

impl Cores {
    pub fn new() -> Self {
        let lanes = (0..rayon::current_num_threads()).map(|_| None).collect();
        Self { lanes: Mutex::new(lanes), freed: Condvar::new() }
    }

    /// Runs `work` for one of the `claims` that the worker holds. This thread sleeps meanwhile.
    pub fn run<T: Send>(&self, claims: usize, work: impl FnOnce() -> T + Send) -> T {
        let threads = rayon::current_num_threads();
        if threads == 1 || claims < threads {
            return rayon::scope(|_| work());
        }
        let free = self.freed.wait_while(lock(&self.lanes), |lanes| lanes.is_empty());
        let lane = free.unwrap_or_else(PoisonError::into_inner).pop().flatten();
        let lane = lane.or_else(|| ThreadPoolBuilder::new().num_threads(1).build().ok());
        match &(Borrowed { cores: self, lane }).lane {
            Some(lane) => lane.install(work),
            None => rayon::scope(|_| work()),
        }
    }
}

#[cfg(test)]
#[test]
fn few_claims_share_the_pool_and_many_take_turns_on_lanes() {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    let (cores, threads) = (Cores::new(), rayon::current_num_threads());
    assert_eq!(cores.run(1, rayon::current_num_threads), threads);
    let failing = std::panic::AssertUnwindSafe(|| cores.run(threads, || panic!("on purpose")));
    assert!(std::panic::catch_unwind(failing).is_err());
    assert_eq!(lock(&cores.lanes).len(), threads);

    let running = AtomicUsize::new(0);
    let work = || {
        assert!(running.fetch_add(1, SeqCst) < threads);
        std::thread::sleep(std::time::Duration::from_millis(20));
        running.fetch_sub(1, SeqCst);
        assert_eq!(rayon::current_num_threads(), 1);
    };
    std::thread::scope(|scope| {
        (0..threads + 3).for_each(|_| drop(scope.spawn(|| cores.run(threads + 1, work))));
    });
}
