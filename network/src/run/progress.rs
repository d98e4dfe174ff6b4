//! Tells how far a long batch has come, layer by layer.

use crate::Plan;
use crate::plan::Code;
use crate::time::Seconds;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Shorter batches pass in silence.
const LONG_BATCH_SECONDS: f64 = 20.0;
const BETWEEN_LINES: Duration = Duration::from_secs(10);

pub(super) struct Progress {
    /// Each layer's name, and its share of a batch's time. Empty for short batches.
    layers: Vec<(String, f64)>,
    pace: Mutex<Pace>,
}

/// Starts from the plan's prediction, and learns from what has been done.
struct Pace {
    seconds: f64,
    shares: f64,
    last_line: Option<Instant>,
}

impl Progress {
    pub fn new(plan: &Plan) -> Self {
        /// The prediction counts as much as this share of a batch that was measured.
        const TRUST: f64 = 0.05;
        let mut layers = Vec::new();
        if let (Code::Compiled(compiled), true) =
            (plan.code(), plan.batch_seconds() >= LONG_BATCH_SECONDS)
        {
            let design = &compiled.design;
            let total: f64 = design.steps.iter().map(|placed| placed.seconds).sum();
            layers.extend(
                design.steps.iter().map(|placed| (design.name(placed), placed.seconds / total)),
            );
        }
        let seconds = TRUST * plan.batch_seconds() / rayon::current_num_threads() as f64;
        Self { layers, pace: Mutex::new(Pace { seconds, shares: TRUST, last_line: None }) }
    }

    /// For one evaluation of `part` of a stage's tasks. The result is to be told of each layer.
    pub fn follow(&self, batch: usize, part: f64) -> impl Fn(usize) + Sync {
        let before: Mutex<Option<(usize, Instant)>> = Mutex::default();
        move |layer| {
            let Some((name, _)) = self.layers.get(layer) else { return };
            let mut pace = self.pace.lock().unwrap_or_else(PoisonError::into_inner);
            let now = Instant::now();
            if let Some((done, start)) =
                before.lock().unwrap_or_else(PoisonError::into_inner).replace((layer, now))
            {
                pace.seconds += (now - start).as_secs_f64();
                pace.shares += part * self.layers[done].1;
            }
            if pace.last_line.is_none_or(|last| now - last >= BETWEEN_LINES) {
                pace.last_line = Some(now);
                let left: f64 = self.layers[layer..].iter().map(|(_, share)| share).sum();
                tracing::info!(
                    "batch {batch}, layer {} of {} ({name}): about {} left for this batch",
                    layer + 1,
                    self.layers.len(),
                    Seconds(left * pace.seconds / pace.shares)
                );
            }
        }
    }
}
