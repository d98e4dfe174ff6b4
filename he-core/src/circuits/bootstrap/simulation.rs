//! What a bootstrap does to plain numbers.

use super::layout::{Layout, RAISED_SCALE, Stage, slot_scale};
use super::{BootstrapParameters, DIMENSION, MESSAGE_RATIO, SLOTS, SPARSE_WEIGHT, scale_ratios};
use crate::{Backend, Error, Plain, Result, Slots};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::f64::consts::TAU;

/// The sine's slope at zero, in units of the message.
const FREQUENCY: f64 = TAU / MESSAGE_RATIO;

impl BootstrapParameters {
    /// The bits of a result that are right, by the root mean square of the error, when both
    /// inputs spread evenly from -1 to 1. Smaller values gain up to 2 bits.
    pub fn precision_bits(&self) -> f64 {
        self.figure(|layout| {
            let rounding = layout.to_coefficients.iter().map(|stage| rounding(stage) / 3.0);
            let bending = (FREQUENCY.powi(2) / 6.0).powi(2) / 7.0;
            -(rounding.sum::<f64>() + bending + floor(layout)).log2() / 2.0
        })
    }

    /// Stands in for [`Bootstrapper::bootstrap`](super::Bootstrapper::bootstrap), and refuses what
    /// that would refuse.
    ///
    /// A noisy back end gets the errors of the real one. A value beyond 1 bends towards zero, and
    /// beyond 81 it wraps around. Each value also disturbs the others of both inputs by a share of
    /// its size, so a huge one leaves nothing but garbage.
    pub fn simulate(&self, plain: &Plain, inputs: &[&Slots]) -> Result<Vec<Slots>> {
        let chain = plain.chain();
        if self.chain != *chain {
            return Err(Error::Parameters("the bootstrap was made for another chain".into()));
        }
        let ratios = scale_ratios(chain, inputs)?;
        let fresh = |values: &[f64]| plain.encrypt_at(values, chain.depth(), chain.scale(), 1.0);
        if !plain.is_noisy() {
            return inputs.iter().map(|input| fresh(input.values())).collect();
        }
        let stored = inputs
            .iter()
            .zip(&ratios)
            .map(|(input, ratio)| input.values().iter().map(|value| value * ratio).collect());
        let stored: Vec<Vec<f64>> = stored.collect();
        let deviations = deviations(&self.layout()?, &stored);
        // Seeded by the values, so that the order in which threads arrive changes nothing.
        let hash = |hash: u64, value: &f64| hash.rotate_left(7).wrapping_add(value.to_bits());
        let mut random = ChaCha8Rng::seed_from_u64(stored.iter().flatten().fold(1, hash));
        let results = stored.iter().zip(&ratios).map(|(values, ratio)| {
            let each = values.iter().zip(&deviations).map(|(value, deviation)| {
                let noise = (0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f64>();
                let angle = FREQUENCY * (value + deviation * noise);
                (if angle.is_finite() { angle } else { TAU * noise }).sin() / (FREQUENCY * ratio)
            });
            fresh(&each.collect::<Vec<_>>())
        });
        results.collect()
    }
}

/// The deviation of each slot's error. A matrix spreads its own over the slots that it mixes.
fn deviations(layout: &Layout, inputs: &[Vec<f64>]) -> Vec<f64> {
    let mut variances = vec![floor(layout); SLOTS];
    for stage in &layout.to_coefficients {
        let period = stage.window.period();
        for (index, block) in variances.chunks_mut(period).enumerate() {
            let values = inputs.iter().flat_map(|values| &values[index * period..][..period]);
            let mean_square = values.map(|value| value * value).sum::<f64>() / (2 * period) as f64;
            block.iter_mut().for_each(|variance| *variance += rounding(stage) * mean_square);
        }
    }
    variances.into_iter().map(f64::sqrt).collect()
}

/// The variance that a matrix's rounding adds, relative to that of what it multiplies.
fn rounding(stage: &Stage) -> f64 {
    (stage.window.rounding() / stage.scale).powi(2)
}

/// The variance that does not depend on the values.
fn floor(layout: &Layout) -> f64 {
    // In a slot, from a key with no more special primes than a digit has.
    let switch = |digits: usize| 3.2f64.powi(2) * (digits * DIMENSION * SLOTS) as f64 / 12.0;
    let whole_parts = (SPARSE_WEIGHT + 1) as f64 / 12.0;
    let matrices = layout.to_slots.iter().map(rounding).sum::<f64>() * whole_parts;
    let raised = switch(layout.to_slots[0].split.digits().len()) / RAISED_SCALE.powi(2);
    let conjugated =
        switch(layout.conjugation.digits().len()) / (2.0 * slot_scale(&layout.reduction)).powi(2);
    let returned =
        switch(layout.returning.digits().len()) / (FREQUENCY * layout.sine_scale).powi(2);
    (matrices + raised + conjugated) * MESSAGE_RATIO.powi(2) + returned
}
