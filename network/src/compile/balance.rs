//! Shares the precision out between a layer and the next.
//!
//! A larger scale on an activation's input makes that input, the weights before it and the
//! activation's result more precise. The weights after it pay, since they bring the scale back.
//! Whether that is a gain depends on the network's values, so trials decide.

use super::design::{Design, MOST_EXTRA_BITS};
use crate::Result;
use volley_model::blueprint::Operation;

const STEP_BITS: f64 = 0.75;
/// A trial's error is only a sample, so a smaller gain than this may be none.
const WORTHWHILE: f64 = 0.85;

impl Design {
    /// With the extra bits that make `error` the smallest.
    pub(super) fn balanced(mut self, error: impl Fn(&Self) -> Result<f64>) -> Result<Self> {
        let steps: Vec<usize> =
            (0..self.steps.len()).filter(|&it| self.may_gain_bits(it)).collect();
        let mut least = if steps.is_empty() { 0.0 } else { error(&self)? };
        for step in steps.into_iter().rev() {
            while self.steps[step].extra_bits < MOST_EXTRA_BITS {
                self.steps[step].extra_bits += STEP_BITS;
                match error(&self)? {
                    less if less < WORTHWHILE * least => least = less,
                    _ => {
                        self.steps[step].extra_bits -= STEP_BITS;
                        break;
                    }
                }
            }
        }
        Ok(self)
    }

    /// Whether a map feeds only an activation whose scale follows its input's, and that only maps.
    fn may_gain_bits(&self, step: usize) -> bool {
        let readers = |step: usize| {
            let all = self.steps.iter().enumerate();
            all.filter(|(_, it)| it.inputs.contains(&(step + 1))).collect::<Vec<_>>()
        };
        let [(activation, placed)] = readers(step)[..] else { return false };
        let after = readers(activation);
        self.steps[step].arrangement.is_some()
            && matches!(
                self.operation(placed),
                Some(Operation::Product | Operation::Polynomial { is_monic: true, .. })
            )
            && !after.is_empty()
            && after.iter().all(|(_, it)| it.arrangement.is_some())
    }
}
