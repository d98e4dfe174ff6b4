//! Chooses the ring, the batch size and the scale: the cheapest that fit the memory and keep the
//! scores right.

use super::draft::Built;
use super::lay_out::levels_ahead;
use super::lower::headroom_bits;
use super::settings::{PRESSURES, USUAL_BATCH, ranked, settings, tiers};
use super::trial::Errors;
use super::tuning::{Tuner, missing_bits};
use crate::answer::{Precision, coarse, step};
use crate::modulus::{SCALE_BITS, too_deep};
use crate::probes::{BELOW_ROUNDING, JUST_BELOW_ROUNDING, Probes};
use crate::{BatchSize, Error, Result, available_memory};
use volley_model::Fitted;

const MOST_LEVELS_FOR_FIVE_DIGITS: usize = 9;
/// The rest is for the images and for whoever feeds the worker.
const WORKER_SHARE: f64 = 0.85;

pub(crate) struct Request<'a> {
    pub fitted: &'a Fitted,
    /// With the fitted network's scores.
    pub probes: &'a Probes,
    pub batch_size: BatchSize,
    pub has_public_weights: bool,
}

/// With the error on the probes.
type Found = (Built, Precision, f64);

/// How precise the scores should be.
struct Goal {
    decimals: i32,
    error: f64,
    /// If that cannot be had: the fewest decimals, and how far the error must stay below them.
    fewest_decimals: i32,
    least_below: f64,
}

impl Request<'_> {
    pub fn search(&self) -> Result<Found> {
        let (blueprint, goal) = (&self.fitted.blueprint, self.goal());
        let tuner = Tuner { fitted: self.fitted, probes: self.probes };
        let (mut best, mut least_memory) = (None::<(Built, Errors)>, None::<usize>);
        let fewer_images =
            if matches!(self.batch_size, BatchSize::Exactly(_)) { 0 } else { USUAL_BATCH.ilog2() };
        let rounds = PRESSURES
            .map(|pressure| (pressure, 0))
            .into_iter()
            .chain((1..=fewer_images).map(|it| (PRESSURES[1], it)));
        for (pressure, halvings) in rounds {
            let mut settings = settings(blueprint, self.batch_size, self.has_public_weights);
            settings.iter_mut().for_each(|setting| setting.images >>= halvings);
            let mut bits = 0;
            let mut is_too_large = false;
            for tier in tiers(settings) {
                // A larger ring would only need more.
                if is_too_large {
                    break;
                }
                for (draft, built) in ranked(blueprint, &tier, pressure)? {
                    let Some(most) = draft.most_bits().filter(|&most| most + 2 >= bits) else {
                        continue;
                    };
                    let first = bits.max(built.scale_bits()).min(most);
                    let built = if first == built.scale_bits() {
                        Some(built)
                    } else {
                        draft.build(first)?
                    };
                    let Some(built) = built else { continue };
                    if !fits(&built, &mut least_memory) {
                        is_too_large = true;
                        continue;
                    }
                    let has_bootstraps = draft.setting.has_bootstraps;
                    let (built, errors) = tuner.tuned(draft, built, [first, most], goal.error)?;
                    // A larger scale leaves fewer special primes, and so makes the keys grow.
                    if !fits(&built, &mut least_memory) {
                        is_too_large = true;
                        continue;
                    }
                    if errors.score <= goal.error {
                        return Ok(self.finished(built, errors, goal.decimals));
                    }
                    if !has_bootstraps {
                        bits = built
                            .scale_bits()
                            .saturating_add(missing_bits(errors.score, goal.error).unsigned_abs())
                            .min(SCALE_BITS[1]);
                    }
                    // A larger ring has more noise. It helps only by making room for a larger scale.
                    let is_exhausted = built.scale_bits() == SCALE_BITS[1]
                        || (blueprint.is_approximated()
                            && errors.score <= step(goal.fewest_decimals + 1) / goal.least_below);
                    if best.as_ref().is_none_or(|known| errors.score < known.1.score / 2.0) {
                        best = Some((built, errors));
                    }
                    if is_exhausted {
                        return self.settle(best, &goal);
                    }
                }
            }
            if best.is_some() {
                break;
            }
        }
        match (best, least_memory.zip(available_memory())) {
            (None, Some((needed, available))) => {
                Err(Error::TooLarge { needed: (needed as f64 / WORKER_SHARE) as u64, available })
            }
            (best, _) => self.settle(best, &goal),
        }
    }

    /// An approximation is further from the original than five digits, so it gets fewer. So does a
    /// deep network, where every bit of scale is paid for at each level.
    fn goal(&self) -> Goal {
        let decimals = self.probes.decimals();
        let is_deep = levels_ahead(&self.fitted.blueprint)[0] > MOST_LEVELS_FOR_FIVE_DIGITS;
        match self.fitted.blueprint.is_approximated() {
            false if is_deep => {
                let decimals = (decimals - 1).max(3);
                Goal {
                    decimals,
                    error: step(decimals) / BELOW_ROUNDING * 2.0,
                    fewest_decimals: (decimals - 1).max(2),
                    least_below: JUST_BELOW_ROUNDING,
                }
            }
            false => Goal {
                decimals,
                error: step(decimals) / BELOW_ROUNDING,
                fewest_decimals: (decimals - 2).max(2),
                least_below: JUST_BELOW_ROUNDING,
            },
            true => {
                let decimals = (decimals - 2).max(2).min(self.probes.decimals_for(4));
                Goal {
                    decimals,
                    error: step(decimals) / 2.0,
                    fewest_decimals: decimals - 1,
                    least_below: 1.0,
                }
            }
        }
    }

    /// Gives up decimals, where no draft met the goal.
    fn settle(&self, best: Option<(Built, Errors)>, goal: &Goal) -> Result<Found> {
        let Some((built, errors)) = best else { return Err(self.misfit()) };
        let fewer = (goal.fewest_decimals..=goal.decimals)
            .rfind(|&it| errors.score <= step(it) / goal.least_below);
        match fewer {
            Some(decimals) => Ok(self.finished(built, errors, decimals)),
            None if built.bootstrap.is_some() && !self.fitted.blueprint.is_approximated() => {
                Err(too_deep(levels_ahead(&self.fitted.blueprint)[0]))
            }
            None => Err(self.probes.imprecise(errors.score)),
        }
    }

    fn misfit(&self) -> Error {
        Error::Unplannable(match self.batch_size {
            BatchSize::Exactly(images) => format!("the network does not fit in rows for {images} images a batch; use a smaller --batch-size"),
            _ => "even with one image a batch, a layer needs more than four million products of ciphertexts, or the batch more than 1 GiB; use smaller images or fewer channels".into(),
        })
    }

    fn finished(&self, built: Built, errors: Errors, decimals: i32) -> Found {
        /// Known answers may be off by so many steps of the rounding, or by so many times the trial's.
        const KNOWN_WITHIN: [f64; 2] = [3.0, 32.0];
        let unit = self.fitted.blueprint.output_unit;
        let in_steps = KNOWN_WITHIN[0]
            * step(decimals)
            * (unit / coarse(self.probes.largest_score())).min(1.0);
        let known_within = in_steps.max(coarse(KNOWN_WITHIN[1] * errors.known));
        let score_bound = unit * f64::from(headroom_bits(built.parameters.chain()) - 1).exp2();
        (built, Precision { score_bound, decimals, known_within }, errors.score)
    }
}

/// If it is the memory that is short, `least_memory` keeps the least that any draft has needed.
fn fits(built: &Built, least_memory: &mut Option<usize>) -> bool {
    if !built.fits_records() {
        return false;
    }
    let needed = built.footprint().bytes(1);
    let is_short = available_memory().is_some_and(|it| needed as f64 > WORKER_SHARE * it as f64);
    if is_short {
        *least_memory = Some(least_memory.map_or(needed, |least| least.min(needed)));
    }
    !is_short
}
