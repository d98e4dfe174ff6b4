//! Finds the smallest ring, scale and modulus that keep the scores right, by trying them on plain
//! slots with the noise that encryption would add.

use super::probes::{self, Probes};
use super::{Choices, Plan, Trace, memory};
use crate::circuit::Circuit;
use crate::scores::largest;
use crate::simulator::Rehearsal;
use crate::{Error, Result, Schedule};
use he_core::{Chain, Parameters, Plain, SECURE_MODULUS_BITS};
use volley_model::sequential::Sequential;

/// The paper's 32 images a ciphertext, while they fit in this many slots.
const BATCH: usize = 32;
const USUAL_SLOTS: usize = 1 << 15;
const SCALE_BITS: [u32; 2] = [32, 48];
const FIRST_SCALE_BITS: u32 = 36;
/// The size of the primes that hold the result, and of special primes.
const PRIME_BITS: u32 = 49;
/// Where the bounds on the layers are too loose, scores may exceed the probes' by this.
const MARGIN: f64 = 32.0;
/// The probes' error is to stay this far below the rounding, since other images will be worse.
const BELOW_ROUNDING: f64 = 16.0;
/// Enough for real images, and the least that any plan keeps.
const JUST_BELOW_ROUNDING: f64 = 4.0;
const FEWEST_DECIMALS: u32 = 2;

/// A circuit that is neither too deep nor too large, at the smallest scale at least.
pub(super) struct Draft<'a> {
    model: &'a Sequential,
    circuit: Circuit,
    /// Those that may be secure, the smallest first.
    rings: Vec<(usize, u32)>,
    depth: usize,
}

struct Goal<'a> {
    probes: &'a Probes,
    /// The largest score that must fit.
    bound: f64,
    error: f64,
}

/// A circuit and its parameters, tried out.
struct Trial {
    circuit: Circuit,
    parameters: Parameters,
    trace: Trace,
    bits: u32,
    score_bound: f64,
    error: f64,
}

impl<'a> Draft<'a> {
    pub fn new(model: &'a Sequential, schedule: Schedule) -> Result<Self> {
        let circuit = Circuit::new(model, schedule)?;
        let row_width = circuit.layout().row_width;
        let slots = (BATCH * row_width).clamp(SECURE_MODULUS_BITS[0].0, USUAL_SLOTS).max(row_width);
        let depth = depth_of(&circuit);
        let fits = |&(ring, allowed): &(usize, u32)| {
            ring >= slots && least_modulus(depth, SCALE_BITS[0], 1) <= allowed
        };
        let rings: Vec<_> = SECURE_MODULUS_BITS.into_iter().filter(fits).collect();
        let &(ring, _) = rings.first().ok_or_else(|| too_deep(depth))?;
        let chain = Chain::new(ring, depth + 1, 40, 0)?;
        memory::check(circuit.fewest_weights().saturating_mul(chain.resident_bytes(1)))?;
        memory::check(memory::weight_bytes(&Trace::new(&circuit, &chain)?, &chain))?;
        Ok(Self { model, circuit, rings, depth })
    }

    pub fn plan(&self, probes: &Probes) -> Result<Plan> {
        if !probes.largest_score().is_finite() {
            return Err(imprecise(f64::INFINITY, probes));
        }
        let bound = probes::score_bound(self.model, probes.input_range);
        // Five digits of a typical score, and at least three decimals.
        let decimals = (4.0 - probes.typical.log10().floor()).clamp(3.0, 7.0) as u32;
        let goal = Goal {
            probes,
            bound: bound.min(MARGIN * probes.largest_score()),
            error: step(decimals) / BELOW_ROUNDING,
        };
        let (mut best, mut is_scale_held_down) = (None::<Trial>, true);
        for &ring in &self.rings {
            for base_primes in 1..=2 {
                let trial = self.raise_scale(&goal, ring, base_primes)?;
                is_scale_held_down = trial.as_ref().is_none_or(|it| it.bits < SCALE_BITS[1]);
                match trial {
                    Some(trial) if trial.error <= goal.error => {
                        return self.finish(trial, decimals, probes);
                    }
                    Some(trial) if best.as_ref().is_none_or(|it| trial.error < it.error / 2.0) => {
                        best = Some(trial);
                    }
                    _ => {}
                }
            }
            // A larger ring has more noise. It helps only by making room for a larger scale.
            if !is_scale_held_down {
                break;
            }
        }
        let error = best.as_ref().map_or(f64::INFINITY, |trial| trial.error);
        let fewer =
            (FEWEST_DECIMALS..=decimals).rfind(|&it| error <= step(it) / JUST_BELOW_ROUNDING);
        match best.zip(fewer) {
            Some((trial, decimals)) => self.finish(trial, decimals, probes),
            None if is_scale_held_down => Err(too_deep(self.depth)),
            None => Err(imprecise(error, probes)),
        }
    }

    /// Whether a plan made without these probes is good enough for them.
    pub fn suits(&self, plan: &Plan, probes: &Probes) -> Result<bool> {
        let error = error(self.model, plan.circuit(), plan.chain(), plan.trace(), probes)?;
        let decimals = plan.0.choices.decimals;
        Ok(decimals > FEWEST_DECIMALS
            && probes.largest_score() * MARGIN / 4.0 <= plan.score_bound()
            && error <= step(decimals) / JUST_BELOW_ROUNDING)
    }

    /// The first trial that meets the goal, or else the one at the largest secure scale.
    fn raise_scale(
        &self,
        goal: &Goal<'_>,
        (ring, allowed): (usize, u32),
        base_primes: u32,
    ) -> Result<Option<Trial>> {
        let is_secure = |bits: &u32| least_modulus(self.depth, *bits, base_primes) <= allowed;
        let Some(most) = (SCALE_BITS[0]..=SCALE_BITS[1]).rfind(is_secure) else { return Ok(None) };
        let (mut bits, mut last) = (FIRST_SCALE_BITS.min(most), None);
        while let Some(trial) = self.trial(goal, ring, bits, base_primes)? {
            let missing_bits = (trial.error / goal.error).log2().ceil() as u32;
            last = Some(trial);
            if missing_bits == 0 || bits == most {
                break;
            }
            bits = bits.saturating_add(missing_bits).min(most);
        }
        Ok(last)
    }

    /// None if it would be insecure, as it may be once tuning has added a level.
    fn trial(
        &self,
        goal: &Goal<'_>,
        ring: usize,
        bits: u32,
        base_primes: u32,
    ) -> Result<Option<Trial>> {
        let (probes, largest) = (goal.probes, goal.probes.largest_score());
        // A slot of the result may reach half of the base primes over the scale.
        let headroom = PRIME_BITS * base_primes - bits - 1;
        let room = f64::from(headroom).exp2() * 0.99;
        let score_unit = coarse((goal.bound / room).max(largest / MARGIN));
        let score_bound = (room * score_unit).min(coarse(MARGIN * MARGIN * largest));
        let images: Vec<&[f32]> = probes.images.iter().map(|(image, _)| &image[..]).collect();
        let circuit = self.circuit.tuned(self.model, &images, score_unit)?;
        let chain = Chain::new(ring, depth_of(&circuit) + 1, bits, headroom)?;
        let trace = Trace::new(&circuit, &chain)?;
        let parameters = match Parameters::new(chain, &trace.usage) {
            Err(he_core::Error::Insecure { .. }) => return Ok(None),
            parameters => parameters?,
        };
        let error = error(self.model, &circuit, parameters.chain(), &trace, probes)?;
        Ok(Some(Trial { circuit, parameters, trace, bits, score_bound, error }))
    }

    fn finish(&self, trial: Trial, decimals: u32, probes: &Probes) -> Result<Plan> {
        let Trial { circuit, parameters, trace, score_bound, .. } = trial;
        let probe_error = match probes.are_synthetic {
            true => trial.error,
            false => {
                let synthetic = Probes::synthetic(self.model);
                error(self.model, &circuit, parameters.chain(), &trace, &synthetic)?
            }
        };
        let plan = Plan::from_choices(&Choices {
            circuit,
            parameters,
            output_function: self.model.output_function,
            input_range: probes.input_range,
            score_bound,
            decimals,
            probe_error: coarse(probe_error),
        })?;
        plan.check_memory(1)?;
        Ok(plan)
    }
}

impl Plan {
    /// Refuses a model of another architecture, or one whose weights would lose their precision.
    pub(crate) fn check_model(&self, model: &Sequential) -> Result<()> {
        const WORSE_BY: f64 = 4.0;
        if model.input != self.input() || model.output_function != self.output_function() {
            return Err(Error::OtherModel("its input or its last layer differs".into()));
        }
        let error =
            error(model, self.circuit(), self.chain(), self.trace(), &Probes::synthetic(model))?;
        let rounding = step(self.0.choices.decimals);
        if error.min(1e30) > rounding.max(WORSE_BY * self.0.choices.probe_error) {
            let cause =
                format!("these weights are of other sizes, and scores would be off by {error:.0e}");
            return Err(Error::OtherModel(cause));
        }
        Ok(())
    }
}

/// The largest error of a score or a known answer, over two batches of probes at most.
fn error(
    model: &Sequential,
    circuit: &Circuit,
    chain: &Chain,
    trace: &Trace,
    probes: &Probes,
) -> Result<f64> {
    let rehearsal = Rehearsal::new(Plain::noisy(chain.clone()), circuit, trace, model)?;
    let mut worst: f64 = 0.0;
    for batch in probes.images.chunks(chain.slots() / circuit.layout().row_width).take(2) {
        let pixels: Vec<f32> = batch.iter().flat_map(|(image, _)| image).copied().collect();
        let slots = match rehearsal.slots(&pixels) {
            // A weight came to more than a double holds.
            Err(Error::Scheme(he_core::Error::Operand(_))) => return Ok(f64::INFINITY),
            slots => slots?,
        };
        for (found, (_, exact)) in circuit.layout().answers(&slots).iter().zip(batch) {
            let errors: Vec<f64> =
                found.iter().zip(exact.iter().chain([&0.0])).map(|(a, b)| a - b).collect();
            worst = worst.max(
                largest(&errors) / (largest(exact) / probes.absolute_up_to).clamp(1.0, f64::MAX),
            );
        }
    }
    Ok(worst)
}

fn depth_of(circuit: &Circuit) -> usize {
    circuit.layers().iter().map(|line| line.levels).sum()
}

fn step(decimals: u32) -> f64 {
    0.1f64.powi(decimals as i32)
}

/// The next power of two. The plan is public, so it gets only orders of magnitude.
fn coarse(value: f64) -> f64 {
    value.clamp(1e-30, 1e30).log2().ceil().exp2()
}

/// With the model's own level, and the special primes that a rotation needs at the least.
fn least_modulus(depth: usize, bits: u32, base_primes: u32) -> u32 {
    (depth.min(1 << 20) as u32 + 1) * bits + (base_primes + 2) * PRIME_BITS
}

/// Where the smallest scale would fit, it is too coarse.
fn too_deep(levels: usize) -> Error {
    let (_, allowed) = SECURE_MODULUS_BITS[SECURE_MODULUS_BITS.len() - 1];
    let bits = least_modulus(levels, SCALE_BITS[0], 1).max(allowed + 1);
    Error::TooDeep { levels, bits, allowed }
}

fn imprecise(error: f64, probes: &Probes) -> Error {
    let cure = match probes.are_synthetic {
        true => "give real images with --calibrate, since these were made up",
        false => "normalize the values that enter each activation, or lower its degree",
    };
    Error::Unplannable(format!(
        "even at the largest scale, noise would move scores of up to {:.1e} by {error:.1e} on trial \
         images; {cure}",
        probes.largest_score()
    ))
}
