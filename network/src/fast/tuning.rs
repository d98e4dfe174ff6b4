//! Chooses each block's units, so that noise reaches the scores as little as it can.
//!
//! Every slot, of weights too, carries about the same noise. Small values drown in it, while large
//! ones magnify the noise of what they are multiplied by. The variance of the scores is a sum of
//! monomials in the units, so it is convex in their logarithms, and a plain descent finds its least.

use super::lower::{Block, Map};
use super::weights::Factors;
use super::{Circuit, Step};
use crate::Result;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use volley_model::sequential::Sequential;

/// Units are public, so they are coarse: whole powers of the fourth root of two.
const STEPS_A_DOUBLING: f64 = 4.0;
/// By how much the general route must cut the variance to be worth its level or product.
const WORTH_A_LEVEL: f64 = 256.0;
const MOST_PROBES: usize = 12;

impl Circuit {
    pub fn tuned(&self, model: &Sequential, probes: &[&[f32]], score_unit: f64) -> Result<Self> {
        let blocks = self.blocks(model)?;
        let probes = probes.iter().step_by(probes.len().div_ceil(MOST_PROBES).max(1));
        let runs: Vec<Run> = probes.map(|probe| Run::new(&blocks, probe)).collect();
        let input_gain = gain(&runs, &blocks, |run| &run.inputs[0], |_| 1.0, <[f64]>::to_vec);
        let measure =
            |index: usize, step: &Step| Measures::new(&blocks[index..], index, step, &runs);
        let mut circuit = self.clone();
        circuit.layout.score_unit = score_unit;
        let measures = self.steps.par_iter().enumerate().map(|(index, step)| measure(index, step));
        let mut measures: Vec<Measures> = measures.collect();
        let mut variance = circuit.descend(&measures, input_gain);
        for index in 0..self.steps.len() {
            let mut trial = circuit.clone();
            let activation = trial.steps[index].activation.as_mut();
            let Some(activation) = activation.filter(|it| it.is_monic) else { continue };
            activation.is_monic = false;
            let mut changed = measures.clone();
            changed[index] = measure(index, &trial.steps[index]);
            let lower = trial.descend(&changed, input_gain);
            if lower * WORTH_A_LEVEL < variance || !variance.is_finite() {
                (circuit, measures, variance) = (trial, changed, lower);
            }
        }
        Ok(circuit)
    }

    /// Sets the units, and returns the variance that they leave.
    fn descend(&mut self, measures: &[Measures], input_gain: f64) -> f64 {
        let exponent = |square: f64| match square.is_normal() {
            true => (square.log2() / 2.0 * STEPS_A_DOUBLING).round(),
            false => 0.0,
        };
        let mut exponents = vec![0.0];
        exponents
            .extend(measures.iter().flat_map(|m| [m.moments[1], m.output_square].map(exponent)));
        let start = exponents.clone();
        let mut variance_at = |exponents: &[f64]| {
            self.set_units(exponents);
            self.variance(measures, input_gain)
        };
        let (mut least, mut is_moving) = (variance_at(&exponents), true);
        while std::mem::take(&mut is_moving) {
            for (index, change) in (0..start.len()).flat_map(|i| [8., -8., 1., -1.].map(|c| (i, c)))
            {
                exponents[index] += change;
                let variance = variance_at(&exponents);
                if variance < 0.999 * least && (exponents[index] - start[index]).abs() < 160.0 {
                    (least, is_moving) = (variance, true);
                } else {
                    exponents[index] -= change;
                }
            }
        }
        variance_at(&exponents)
    }

    fn set_units(&mut self, exponents: &[f64]) {
        let unit = |exponent: f64| (exponent / STEPS_A_DOUBLING).exp2();
        self.layout.input_unit = unit(exponents[0]);
        for (step, exponents) in self.steps.iter_mut().zip(exponents[1..].chunks(2)) {
            let linear = unit(exponents[0]);
            step.units = match step.activation {
                None => [linear; 2],
                Some(it) if it.is_monic => [linear, linear.powi(it.degree as i32)],
                Some(_) => [linear, unit(exponents[1])],
            };
        }
        if let Some(last) = self.steps.last_mut() {
            last.units = [self.layout.score_unit; 2];
        }
    }

    /// Of a score, in squares of the noise of one rescaling.
    fn variance(&self, measures: &[Measures], input_gain: f64) -> f64 {
        let mut input = self.layout.input_unit.powi(2);
        let mut variance = input_gain * input * he_core::Plain::FRESH_NOISE.powi(2);
        for (step, measured) in self.steps.iter().zip(measures) {
            let [linear, activated] = step.units.map(|unit| unit * unit);
            let sums = step.geometry.sums_after.iter().map(Vec::len).product::<usize>() as f64;
            variance +=
                measured.linear_gain * linear * (1.5 * measured.fan_in / input + sums + 2.0);
            let held = |power: usize| measured.moments[power] / linear.powi(power as i32);
            let mut own = 1.0;
            if let Some(activation) = step.activation {
                // A coefficient's noise is multiplied by its power, and a square's by the rest.
                own += (1..=activation.degree - usize::from(activation.is_monic))
                    .map(held)
                    .sum::<f64>();
                for power in 2..=activation.degree {
                    let coefficient = measured.coefficients[power] * linear.powi(power as i32);
                    own += coefficient / activated * held(power - 2);
                }
            }
            variance += measured.output_gain * activated * own;
            input = activated;
        }
        variance
    }
}

/// One probe's way through the blocks.
struct Run {
    /// Of each block, and last the scores.
    inputs: Vec<Vec<f64>>,
    linear: Vec<Vec<f64>>,
}

impl Run {
    fn new(blocks: &[Block], probe: &[f32]) -> Self {
        let mut inputs = vec![probe.iter().map(|&pixel| pixel.into()).collect::<Vec<f64>>()];
        let mut linear = Vec::new();
        for (index, block) in blocks.iter().enumerate() {
            linear.push(block.linear(&inputs[index]));
            inputs.push(block.activate(&linear[index]));
        }
        Self { inputs, linear }
    }
}

/// Mean squares over the probes, for one block. `t` is its map's output, stretched.
#[derive(Clone)]
struct Measures {
    /// Of all the inputs that one output adds up, together.
    fan_in: f64,
    /// Of each power of `t`, and of that power's coefficient.
    moments: Vec<f64>,
    coefficients: Vec<f64>,
    output_square: f64,
    /// Of a score, for unit noise on `t` and on the block's output.
    linear_gain: f64,
    output_gain: f64,
}

impl Measures {
    /// `blocks` starts with this step's, which is at `index`.
    fn new(blocks: &[Block], index: usize, step: &Step, runs: &[Run]) -> Self {
        let (block, outline) = (&blocks[0], &step.outline);
        let is_monic = step.activation.is_some_and(|activation| activation.is_monic);
        let stretches = Factors::new(block, is_monic).map(|factors| factors.stretches);
        let plane = outline.output().plane();
        let stretch = |element: usize| stretches.as_ref().map_or(1.0, |all| all[element / plane]);
        let powers = || 0..=outline.degree as i32;
        let moment = |power: i32| {
            let values = runs.iter().flat_map(|run| run.linear[index].iter().enumerate());
            mean_square(values.map(|(element, y)| (y * stretch(element)).powi(power)))
        };
        let coefficient = |power: i32| {
            let of =
                |element| block.activation.as_ref().map(|p| p.coefficient(power as usize, element));
            let elements = 0..outline.output().size();
            mean_square(elements.map(|at| of(at).unwrap_or(0.0) / stretch(at).powi(power)))
        };
        let taps = |windows: &[volley_model::sequential::Window]| {
            windows.iter().map(|w| w.taps()).product::<usize>()
        };
        let terms = match outline.map {
            Map::Conv { window, groups, .. } => window.taps() * outline.input.channels / groups,
            // Partial sums in the unused slots count about as much again.
            Map::Dense { .. } => 2 * outline.input.size(),
        };
        let terms = terms * taps(&outline.sums_before).pow(2) * taps(&outline.sums_after);
        let square =
            |at: usize| mean_square(runs.iter().flat_map(|run| run.inputs[at].iter().copied()));
        let (rest, activate) = (&blocks[1..], |values: &[f64]| block.activate(values));
        Self {
            fan_in: terms as f64 * square(index),
            moments: powers().map(moment).collect(),
            coefficients: powers().map(coefficient).collect(),
            output_square: square(index + 1),
            linear_gain: gain(runs, rest, |run| &run.linear[index], stretch, activate),
            output_gain: gain(runs, rest, |run| &run.inputs[index + 1], |_| 1.0, <[f64]>::to_vec),
        }
    }
}

/// The variance of a score when the `values` of a run, stretched, have noise of variance one.
/// They reach the scores through `first` and then `blocks`.
fn gain(
    runs: &[Run],
    blocks: &[Block],
    values: impl Fn(&Run) -> &Vec<f64>,
    stretch: impl Fn(usize) -> f64,
    first: impl Fn(&[f64]) -> Vec<f64>,
) -> f64 {
    let all = runs.iter().flat_map(|run| values(run).iter().enumerate());
    let size = mean_square(all.map(|(element, value)| value * stretch(element))).sqrt();
    let nudge = 1e-7 * if size.is_normal() { size } else { 1.0 };
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    let mut changes = Vec::new();
    for run in runs {
        let mut signed = || if rng.random() { nudge } else { -nudge };
        let nudged =
            values(run).iter().enumerate().map(|(at, value)| value + signed() / stretch(at));
        let nudged = first(&nudged.collect::<Vec<_>>());
        let scores = blocks.iter().fold(nudged, |x, block| block.activate(&block.linear(&x)));
        let exact = &run.inputs[run.inputs.len() - 1];
        changes.extend(scores.iter().zip(exact).map(|(score, exact)| (score - exact) / nudge));
    }
    mean_square(changes.into_iter())
}

fn mean_square(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) =
        values.fold((0.0, 0.0), |(sum, count), value| (sum + value * value, count + 1.0));
    sum / f64::max(count, 1.0)
}
