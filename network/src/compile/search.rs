//! Chooses the ring, the batch size and the scale: the cheapest that fit the memory and keep the
//! scores right.

use super::design::Design;
use super::draft::{Built, Draft, Setting};
use super::lay_out::levels_ahead;
use super::lower::HEADROOM_BITS;
use super::trial::Errors;
use crate::answer::{Precision, coarse, step};
use crate::modulus::{SCALE_BITS, least_modulus, too_deep};
use crate::probes::{BELOW_ROUNDING, JUST_BELOW_ROUNDING, Probes};
use crate::{BatchSize, Error, Result, available_memory};
use he_core::SECURE_MODULUS_BITS;
use rayon::prelude::*;
use volley_model::Fitted;
use volley_model::blueprint::Blueprint;

const USUAL_BATCH: usize = 32;
/// Unless the images are counted, the setup is thought to serve so many batches.
const USUAL_BATCHES: f64 = 24.0;
const LARGE_BATCHES: [usize; 4] = [32, 128, 512, 1024];
/// The ring in which a network with bootstraps runs.
const BOOTSTRAPPED_RING: (usize, u32) = SECURE_MODULUS_BITS[2];
/// A design that needs less memory than this is not made slower for the sake of memory.
const SMALL_BYTES: f64 = 1e9;
/// The share of a batch's time that is worth spending to save a gigabyte: as a rule, and when short.
const PRESSURES: [f64; 2] = [0.08, 0.8];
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
    decimals: u32,
    error: f64,
    /// If that cannot be had: the fewest decimals, and how far the error must stay below them.
    fewest_decimals: u32,
    least_below: f64,
}

impl Request<'_> {
    pub fn search(&self) -> Result<Found> {
        let (blueprint, goal) = (&self.fitted.blueprint, self.goal());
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
            for tier in tiers(settings) {
                for draft in drafts(blueprint, &tier, pressure)? {
                    let Some(most) = draft.most_bits().filter(|&most| most + 2 >= bits) else {
                        continue;
                    };
                    let first = bits.max(draft.setting.scale_bits).min(most);
                    let Some(built) = draft.build(first)? else { continue };
                    let needed = built.footprint().bytes(1);
                    if available_memory().is_some_and(|it| needed as f64 > WORKER_SHARE * it as f64)
                    {
                        least_memory = Some(least_memory.map_or(needed, |least| least.min(needed)));
                        continue;
                    }
                    let (built, errors) = self.tuned(&draft, built, [first, most], goal.error)?;
                    if errors.score <= goal.error {
                        return Ok(self.finished(built, errors, goal.decimals));
                    }
                    if !draft.setting.has_bootstraps {
                        bits = built_bits(&built)
                            .saturating_add(missing_bits(errors.score, goal.error).unsigned_abs())
                            .min(SCALE_BITS[1]);
                    }
                    // A larger ring has more noise. It helps only by making room for a larger scale.
                    let is_exhausted = built_bits(&built) == SCALE_BITS[1]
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
                let decimals = (decimals - 2).max(2);
                Goal {
                    decimals,
                    error: step(decimals) / JUST_BELOW_ROUNDING,
                    fewest_decimals: decimals - 1,
                    least_below: 2.0,
                }
            }
        }
    }

    /// At the smallest scale that meets the goal, or else at the largest. A bit halves the error.
    fn tuned(
        &self,
        draft: &Draft,
        mut built: Built,
        [mut bits, most]: [u32; 2],
        goal: f64,
    ) -> Result<(Built, Errors)> {
        loop {
            let errors = built.compiled.errors(
                built.parameters.chain(),
                built.bootstrap.as_ref(),
                self.fitted,
                self.probes,
            )?;
            let next = bits
                .saturating_add_signed(missing_bits(errors.score, goal))
                .clamp(SCALE_BITS[0], most);
            let Some(other) = (next != bits).then(|| draft.build(next)).transpose()?.flatten()
            else {
                return Ok((built, errors));
            };
            if next < bits {
                let more = f64::from(bits - next).exp2();
                return Ok((
                    other,
                    Errors { score: errors.score * more, known: errors.known * more },
                ));
            }
            (built, bits) = (other, next);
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
            _ => "a layer needs more than four million products of ciphertexts, even with one image a batch; use smaller images or fewer channels".into(),
        })
    }

    fn finished(&self, built: Built, errors: Errors, decimals: u32) -> Found {
        /// Known answers may be off by so many steps of the rounding, or by so many times the trial's.
        const KNOWN_WITHIN: [f64; 2] = [3.0, 32.0];
        let unit = self.fitted.blueprint.output_unit;
        let in_steps = KNOWN_WITHIN[0]
            * step(decimals)
            * (unit / coarse(self.probes.largest_score())).min(1.0);
        let known_within = in_steps.max(coarse(KNOWN_WITHIN[1] * errors.known));
        (
            built,
            Precision {
                score_bound: unit * f64::from(HEADROOM_BITS - 1).exp2(),
                decimals,
                known_within,
            },
            errors.score,
        )
    }
}

fn built_bits(built: &Built) -> u32 {
    built.parameters.chain().scale().log2().round() as u32
}

fn missing_bits(error: f64, goal: f64) -> i32 {
    (error / goal).log2().ceil().clamp(-64.0, 64.0) as i32
}

/// Every ring that may hold the network, the smallest first, with each batch size.
fn settings(
    blueprint: &Blueprint,
    batch_size: BatchSize,
    has_public_weights: bool,
) -> Vec<Setting> {
    let (depth, scale_bits) =
        (levels_ahead(blueprint)[0], if blueprint.is_approximated() { 33 } else { 40 });
    let holds = |ring: &(usize, u32)| {
        least_modulus(depth, (scale_bits - 4).max(SCALE_BITS[0]), 1) <= ring.1
    };
    let mut rings: Vec<_> =
        SECURE_MODULUS_BITS.into_iter().filter(holds).map(|ring| (ring, false)).collect();
    // Moves add levels, so a network that only just fits may need bootstraps after all.
    if least_modulus(depth + depth / 4, scale_bits, 1) > BOOTSTRAPPED_RING.1 {
        rings.insert(rings.len().min(1), (BOOTSTRAPPED_RING, true));
    }
    let largest = blueprint
        .steps
        .iter()
        .map(|step| step.shape.size())
        .fold(blueprint.input.size(), usize::max);
    let each = rings.into_iter().flat_map(|(ring, has_bootstraps)| {
        let usual = USUAL_BATCH.max(ring.0 / (2 * largest).next_power_of_two());
        let sizes = match batch_size {
            BatchSize::Usual => vec![(usual, USUAL_BATCHES)],
            BatchSize::Exactly(images) => vec![(images, USUAL_BATCHES)],
            BatchSize::CheapestFor(count) => {
                let sizes = LARGE_BATCHES
                    .into_iter()
                    .chain([usual])
                    .filter(|&it| it <= usual.max(2 * count));
                let sizes: std::collections::BTreeSet<usize> = sizes.collect();
                sizes
                    .into_iter()
                    .map(|images| (images, count.div_ceil(images).max(1) as f64))
                    .collect()
            }
        };
        let scale_bits = if has_bootstraps { 33 } else { scale_bits };
        sizes.into_iter().map(move |(images, batches)| Setting {
            ring,
            images,
            has_bootstraps,
            has_public_weights,
            scale_bits,
            batches,
            byte_price: 0.0,
        })
    });
    each.filter(|setting| setting.images <= setting.ring.0).collect()
}

/// The first two rings compete. The others are only for a scale that those cannot hold.
fn tiers(settings: Vec<Setting>) -> Vec<Vec<Setting>> {
    let mut rings =
        settings.chunk_by(|a, b| (a.ring, a.has_bootstraps) == (b.ring, b.has_bootstraps));
    let first = rings.by_ref().take(2).flatten().copied().collect();
    std::iter::once(first).chain(rings.map(<[Setting]>::to_vec)).collect()
}

/// The cheapest first.
fn drafts(blueprint: &Blueprint, settings: &[Setting], pressure: f64) -> Result<Vec<Draft>> {
    let each = settings.par_iter().map(|&setting| match Draft::new(blueprint, setting)? {
        Some(free) if free.cost.bytes > SMALL_BYTES || pressure > PRESSURES[0] => Draft::new(
            blueprint,
            Setting { byte_price: pressure * free.cost.batch / 1e9, ..setting },
        ),
        free => Ok(free),
    });
    let mut drafts: Vec<Draft> = each.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    // With a usual batch size the number of batches is only a guess, and an image's share counts.
    let is_counted = settings.iter().any(|it| it.batches != USUAL_BATCHES);
    let price = |draft: &Draft| {
        let share = if is_counted { 1.0 } else { draft.setting.images as f64 };
        whole_seconds(draft) / share * (1.0 + pressure * draft.cost.bytes / 1e9)
    };
    drafts.sort_by(|a, b| price(a).total_cmp(&price(b)));
    Ok(drafts)
}

fn whole_seconds(draft: &Draft) -> f64 {
    draft.cost.batch * draft.setting.batches + draft.cost.setup
}

/// About how many times faster the cheapest batch size would be for `images` than the design's own.
pub(crate) fn speed_up(design: &Design, images: usize) -> Result<f64> {
    let all =
        settings(&design.blueprint, BatchSize::CheapestFor(images), design.has_public_weights);
    let mut alike = all.into_iter().filter(|setting| setting.ring.0 == design.batch.slots());
    let Some(largest) = alike.next_back().filter(|it| it.images > design.batch.images) else {
        return Ok(1.0);
    };
    let own = design.steps.iter().map(|placed| placed.seconds).sum::<f64>()
        * images.div_ceil(design.batch.images) as f64;
    let fits =
        |draft: &Draft| available_memory().is_none_or(|it| draft.cost.bytes < it as f64 / 2.0);
    Ok(Draft::new(&design.blueprint, largest)?
        .filter(fits)
        .map_or(1.0, |draft| own / whole_seconds(&draft)))
}
