//! How many batches are under way at a time, and how many travel together.

use super::{NO_ARGUMENTS, RedisBroker, scripts, server};
use crate::{Job, Result};
use std::sync::atomic::Ordering::Relaxed;

/// Below `maxmemory`, each batch under way is given this many times its size for its outputs.
const OUTPUT_ROOM: usize = 4;
/// What a window holds for a few workers: this much, within these numbers of batches.
const WINDOW_BYTES: usize = 128 << 20;
const WINDOW_BATCHES: (usize, usize) = (4, 64);
/// What one call submits or fetches.
const GROUP_BYTES: usize = 48 << 20;
const GROUP_BATCHES: usize = 16;

impl RedisBroker {
    /// A window for [`Broker::wanted`](crate::Broker::wanted) that keeps the job's workers busy. It
    /// grows with their number, and never with the job's size.
    pub fn suitable_window(&self, job: &Job) -> Result<usize> {
        let (fewest, most) = WINDOW_BATCHES;
        let by_size = WINDOW_BYTES.checked_div(self.batch_bytes.load(Relaxed));
        let claimed: usize = self.on_job(&scripts::CLAIMED, job, NO_ARGUMENTS)?;
        Ok(by_size.unwrap_or(fewest).clamp(fewest, most).max(claimed + claimed / 2 + fewest))
    }

    pub(super) fn group_size(&self) -> usize {
        let by_size = GROUP_BYTES.checked_div(self.batch_bytes.load(Relaxed));
        by_size.unwrap_or(GROUP_BATCHES).clamp(1, GROUP_BATCHES)
    }

    pub(super) fn batches_to_submit(&self, job: &Job, window: usize) -> Result<Option<Vec<usize>>> {
        let (mut under_way, mut missing): (usize, Vec<usize>) =
            self.on_job(&scripts::WANTED, job, window.max(1))?;
        if missing.is_empty() {
            // The submitter is about to leave, and nobody else could replace a batch that got lost.
            (under_way, missing) = self.on_job_durably(&scripts::WANTED, job, window.max(1))?;
        }
        if missing.is_empty() {
            return Ok(None);
        }
        let window = if under_way < window { window.min(self.affordable_batches(job)?) } else { 0 };
        missing.truncate(window.saturating_sub(under_way));
        Ok(Some(missing))
    }

    /// The batches that may be under way without starving their own outputs of memory.
    fn affordable_batches(&self, job: &Job) -> Result<usize> {
        let batch_bytes = self.batch_bytes.load(Relaxed);
        if job.store.is_some() {
            return Ok(usize::MAX);
        }
        Ok(match server::free_memory(&self.pool, &job.name)? {
            None => usize::MAX,
            Some(_) if batch_bytes == 0 => 1,
            Some(free) => (free / (batch_bytes * OUTPUT_ROOM)).max(1),
        })
    }
}
