//! The two ends of a job on any broker: batches go in, and results come out.
//!
//! The threads that run these only wait. Whatever they compute, they compute on the pool.

use std::ops::Range;
use std::thread::ScopedJoinHandle;

use anyhow::Result;
use volley_queue::{Broker, Cursor, Finished, Job};

use crate::interrupt;

/// How images are split into batches.
#[derive(Clone, Copy)]
pub struct Batching {
    pub images: usize,
    pub batch_size: usize,
}

impl Batching {
    pub fn batches(self) -> usize {
        self.images.div_ceil(self.batch_size)
    }

    pub fn images_of(self, batch: usize) -> Range<usize> {
        let start = |batch: usize| self.images.min(batch.saturating_mul(self.batch_size));
        start(batch)..start(batch + 1)
    }

    /// The batches in groups that give every thread something to do, and bound the memory.
    pub fn groups(self) -> impl Iterator<Item = Range<usize>> {
        let (batches, size) = (self.batches(), rayon::current_num_threads());
        (0..batches).step_by(size).map(move |first| first..batches.min(first + size))
    }
}

/// Submits every batch that the job lacks. Before each round, `window` says how many may be under
/// way, or stops it with an error.
pub fn feed<B: Broker>(
    broker: &B,
    job: &Job,
    mut window: impl FnMut() -> Result<usize>,
    mut payloads: impl FnMut(&[usize]) -> Result<Vec<B::Payload>>,
) -> Result<()> {
    let mut cursor = Cursor::default();
    while let Some(wanted) = broker.wanted(job, window()?)? {
        interrupt::check()?;
        if wanted.is_empty() {
            broker.wait(&[job.name()], &mut cursor)?;
        }
        // Each group is made while the one before is sent.
        std::thread::scope(|scope| {
            let (mut rest, mut on_its_way) = (&wanted[..], None);
            while !rest.is_empty() {
                interrupt::check()?;
                let size = broker.batches_per_call().max(rayon::current_num_threads());
                let group = rest.split_off(..size.min(rest.len())).unwrap_or_default();
                let batches = group.iter().copied().zip(payloads(group)?).collect();
                finish(on_its_way.take())?;
                let send = || broker.submit_all(job, batches);
                on_its_way = Some(std::thread::Builder::new().spawn_scoped(scope, send)?);
            }
            finish(on_its_way)
        })?;
    }
    Ok(())
}

fn finish(sending: Option<ScopedJoinHandle<'_, volley_queue::Result<()>>>) -> Result<()> {
    let Some(sending) = sending else { return Ok(()) };
    Ok(sending.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
}

/// Hands `take` every result in order, a few at a time, with the first one's batch.
/// While there is none, it calls `waiting` at least every few seconds.
pub fn collect<B: Broker>(
    broker: &B,
    job: &Job,
    batches: usize,
    mut waiting: impl FnMut() -> Result<()>,
    mut take: impl FnMut(usize, Vec<Finished<B::Payload>>) -> Result<()>,
) -> Result<()> {
    let (mut cursor, mut next) = (Cursor::default(), 0);
    while next < batches {
        interrupt::check()?;
        let size = broker.batches_per_call().max(2 * rayon::current_num_threads());
        let ready = broker.results(job, next..batches.min(next + size))?;
        let count = ready.len();
        if count > 0 {
            take(next, ready)?;
        }
        next += count;
        if count < size && next < batches {
            waiting()?;
            broker.wait(&[job.name()], &mut cursor)?;
        }
    }
    Ok(())
}
