//! Tells, for each image, whether it left the range of a series.
//!
//! The guard is the sum of `x^16` over every input of every series. That is next to nothing while
//! values stay well within -1 to 1, and no term can cancel another, so one value beyond shows.

use super::{Lowering, Source};
use crate::compile::wiring::folds_over;
use crate::program::{Constant, Handle, Recorder};
use he_core::{Backend, Leveled, Result, Scalars};
use std::collections::BTreeMap;

/// Terms come at different scales, and are brought to this multiple of the chain's by whole factors.
const RAISED: f64 = 256.0;
/// The guard needs little precision and much room.
const SCALE: f64 = (1u64 << 28) as f64;

/// The terms so far, by the task of the current stage that has them.
#[derive(Default)]
pub(super) struct Guard(BTreeMap<usize, Vec<Handle>>);

impl Guard {
    /// Each task sums its own ciphertexts, or it would have to compute those of all the others.
    pub fn watch(
        &mut self,
        recorder: &Recorder,
        eighths: &[Handle],
        task_of: impl Fn(usize) -> usize,
    ) -> Result<()> {
        let mut by_task: BTreeMap<usize, Vec<Handle>> = BTreeMap::new();
        for (index, eighth) in eighths.iter().enumerate() {
            by_task.entry(task_of(index)).or_default().push(eighth.lowered(2));
        }
        for (task, eighths) in by_task {
            let sum = recorder.dot(eighths.iter().zip(&eighths).collect())?;
            let term = recorder.combine(&[(&sum, 1.0)], 0.0, RAISED * recorder.chain().scale())?;
            self.0.entry(task).or_default().push(term);
        }
        Ok(())
    }

    /// Ends a stage. In the next one, the first task has all terms so far.
    pub fn hand_on(&mut self, recorder: &Recorder, tasks: &mut [Vec<Handle>]) -> Result<()> {
        for (task, terms) in std::mem::take(&mut self.0) {
            let sum = recorder.sum(&terms.iter().collect::<Vec<_>>())?;
            tasks[task].push(sum.clone());
            self.0.entry(0).or_default().push(sum);
        }
        Ok(())
    }

    /// Each row's total in its first slot, and nothing else: the terms would tell of hidden layers.
    pub fn finish(&self, lowering: &Lowering<'_>) -> Result<Option<Handle>> {
        let (recorder, terms) = (&lowering.recorder, self.0.values().flatten().collect::<Vec<_>>());
        if terms.is_empty() {
            return Ok(None);
        }
        let folds = folds_over(lowering.design.batch.row_width, 1);
        let total = folds
            .iter()
            .try_fold(recorder.sum(&terms)?, |x, steps| recorder.rotation_sum(&x, steps))?;
        let scale = SCALE * recorder.chain().divisor(1)? / total.scale();
        let mask =
            lowering.load(Source::RowStarts, Constant { level: 1, scale, is_encrypted: false })?;
        recorder.masked_sum(vec![(&total, &mask)]).map(Some)
    }
}
