//! What this process's tasks have come to, by stage.

use super::Page;
use crate::held::lock;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Duration;

/// From a toy network's stage to a deep one's.
const BUCKET_SECONDS: [f64; 10] = [0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0];

static STAGES: Mutex<BTreeMap<String, Counts>> = Mutex::new(BTreeMap::new());

#[derive(Clone, Copy)]
pub(crate) enum Outcome {
    Done,
    /// Computed, but the lease or the job had ended.
    Dropped,
    Failed,
}

#[derive(Default)]
struct Counts {
    running: usize,
    by_outcome: [usize; 3],
    claims: u64,
    seconds: f64,
    claims_within: [u64; BUCKET_SECONDS.len()],
}

fn count(stage: &str, change: impl FnOnce(&mut Counts)) {
    change(lock(&STAGES).entry(stage.into()).or_default());
}

/// The stages that one claim passes through. Unless it is told otherwise, they count as failed.
#[derive(Default)]
pub(crate) struct Tally(Vec<(String, usize)>);

impl Tally {
    pub fn begin(&mut self, stage: &str, tasks: usize) {
        self.leave_stage();
        count(stage, |counts| counts.running += tasks);
        self.0.push((stage.into(), tasks));
    }

    pub fn computed(&self, time: Duration) {
        let Some((stage, _)) = self.0.last() else { return };
        count(stage, |counts| {
            counts.claims += 1;
            counts.seconds += time.as_secs_f64();
            for (claims, limit) in counts.claims_within.iter_mut().zip(BUCKET_SECONDS) {
                *claims += u64::from(time.as_secs_f64() <= limit);
            }
        });
    }

    pub fn end(&mut self, outcome: Outcome) {
        self.leave_stage();
        for (stage, tasks) in self.0.drain(..) {
            count(&stage, |counts| counts.by_outcome[outcome as usize] += tasks);
        }
    }

    fn leave_stage(&self) {
        if let Some((stage, tasks)) = self.0.last() {
            count(stage, |counts| counts.running -= tasks);
        }
    }
}

impl Drop for Tally {
    fn drop(&mut self) {
        self.end(Outcome::Failed);
    }
}

pub(super) fn describe(page: &mut Page) {
    let stages = lock(&STAGES);
    page.gauge("volley_worker_tasks_running", "Tasks that this worker holds.");
    for (stage, counts) in stages.iter() {
        page.sample(&[("stage", stage)], counts.running);
    }
    page.counter("volley_worker_tasks_total", "Tasks that this worker has ended, by how.");
    for (stage, counts) in stages.iter() {
        for (state, tasks) in ["done", "dropped", "failed"].into_iter().zip(counts.by_outcome) {
            page.sample(&[("stage", stage), ("state", state)], tasks);
        }
    }
    page.histogram("volley_worker_stage_seconds", "Time to compute one batch's tasks of a stage.");
    for (stage, counts) in stages.iter() {
        let limits = BUCKET_SECONDS.iter().map(f64::to_string).chain(["+Inf".into()]);
        for (limit, claims) in limits.zip(counts.claims_within.into_iter().chain([counts.claims])) {
            page.part("_bucket", &[("stage", stage), ("le", &limit)], claims);
        }
        page.part("_sum", &[("stage", stage)], counts.seconds);
        page.part("_count", &[("stage", stage)], counts.claims);
    }
}
