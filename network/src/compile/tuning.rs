//! Finds the scale of one draft, by trying it on plain slots with the noise of encryption.

use super::design::Design;
use super::draft::{Built, Draft};
use super::lower::Compiled;
use super::trial::Errors;
use crate::Result;
use crate::modulus::SCALE_BITS;
use crate::probes::Probes;
use volley_model::Fitted;

/// Precision to spare is kept, unless a smaller scale takes at most this share of the time, or the
/// encrypted model is larger than this.
const WORTH_BITS: f64 = 0.95;
const SMALL_MODEL: usize = 1_000_000_000;
/// Balancing takes several trials, each of so many images, if they would take so long encrypted.
const FEW_IMAGES: usize = 8;
const QUICK_SECONDS: f64 = 1.0;

pub(super) struct Tuner<'a> {
    pub fitted: &'a Fitted,
    pub probes: &'a Probes,
}

impl Tuner<'_> {
    /// At the cheapest scale that meets the goal, or else at the largest. A bit halves the error.
    pub fn tuned(
        &self,
        mut draft: Draft,
        mut built: Built,
        [mut bits, most]: [u32; 2],
        goal: f64,
    ) -> Result<(Built, Errors)> {
        let mut may_balance = true;
        loop {
            let errors = built.compiled.errors(
                (&built.parameters, built.bootstrap.as_ref()),
                self.fitted,
                self.probes,
            )?;
            if errors.score > goal && std::mem::take(&mut may_balance) && is_quick_to_try(&built) {
                draft.design = self.balanced(&built)?;
                if draft.design.steps.iter().any(|placed| placed.extra_bits > 0.0) {
                    built = draft.build(bits)?.unwrap_or(built);
                    continue;
                }
            }
            let next = bits
                .saturating_add_signed(missing_bits(errors.score, goal))
                .clamp(SCALE_BITS[0], most);
            let Some(other) = (next != bits).then(|| draft.build(next)).transpose()?.flatten()
            else {
                return Ok((built, errors));
            };
            if next < bits {
                if built.model_bytes() < SMALL_MODEL
                    && other.seconds() > WORTH_BITS * built.seconds()
                {
                    return Ok((built, errors));
                }
                let more = f64::from(bits - next).exp2();
                return Ok((
                    other,
                    Errors { score: errors.score * more, known: errors.known * more },
                ));
            }
            (built, bits) = (other, next);
        }
    }

    fn balanced(&self, built: &Built) -> Result<Design> {
        built.compiled.design.clone().balanced(|design| {
            let few = Compiled::new(
                design.with_fewer_images(FEW_IMAGES),
                built.parameters.chain(),
                None,
            )?;
            Ok(few.own_errors((&built.parameters, None), self.fitted, self.probes)?.score)
        })
    }
}

/// Whether its precision can be balanced in a few seconds.
fn is_quick_to_try(built: &Built) -> bool {
    let design = &built.compiled.design;
    let share =
        design.with_fewer_images(FEW_IMAGES).batch.images as f64 / design.batch.images as f64;
    built.bootstrap.is_none() && built.seconds() * share < QUICK_SECONDS
}

pub(super) fn missing_bits(error: f64, goal: f64) -> i32 {
    (error / goal).log2().ceil().clamp(-64.0, 64.0) as i32
}
