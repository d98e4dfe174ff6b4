//! The fast schedule as calls to a back end, which records them.

use super::{Circuit, Step};
use crate::version1::circuit::{Part, WeightId, Weights};
use he_core::{Backend, Leveled, Result};

/// Inputs are rotated a few at a time, so that about this many rotations are in memory.
const ROTATIONS_HELD: usize = 48;

impl Circuit {
    pub fn evaluate<B: Backend>(
        &self,
        backend: &B,
        weights: Weights<'_, B::Ciphertext>,
        stage: usize,
        tasks: &[usize],
        inputs: &[B::Ciphertext],
    ) -> Result<Vec<B::Ciphertext>> {
        self.steps_of(stage).try_fold(inputs.to_vec(), |inputs, layer| {
            Evaluation { backend, weights, layer, step: &self.steps[layer] }.run(tasks, &inputs)
        })
    }
}

impl Step {
    fn inputs_a_pass(&self) -> usize {
        (ROTATIONS_HELD / self.geometry.babies.len()).max(1)
    }
}

struct Evaluation<'a, B: Backend> {
    backend: &'a B,
    weights: Weights<'a, B::Ciphertext>,
    layer: usize,
    step: &'a Step,
}

impl<B: Backend> Evaluation<'_, B> {
    fn run(&self, outputs: &[usize], channels: &[B::Ciphertext]) -> Result<Vec<B::Ciphertext>> {
        let reads = |output: usize, input: usize| {
            self.step.inputs_of(output, channels.len()).contains(&input)
        };
        let inputs = channels.chunks(self.step.shifts().len()).enumerate();
        let inputs =
            inputs.filter(|(input, _)| outputs.iter().any(|&output| reads(output, *input)));
        let mut sums: Vec<Vec<B::Product>> = outputs.iter().map(|_| Vec::new()).collect();
        for pass in inputs.collect::<Vec<_>>().chunks(self.step.inputs_a_pass()) {
            let rotated = pass.iter().map(|&(input, channels)| Ok((input, self.babies(channels)?)));
            let rotated: Vec<_> = rotated.collect::<Result<_>>()?;
            let (mut readers, mut factors) = (Vec::new(), Vec::new());
            for (sum, &output) in sums.iter_mut().zip(outputs) {
                let read = || rotated.iter().filter(move |(input, _)| reads(output, *input));
                if read().next().is_some() {
                    readers.push(sum);
                    for giant in 0..self.step.giants() {
                        factors.push(self.factors(output, giant, read())?);
                    }
                }
            }
            let pairs =
                factors.iter().map(|sum| sum.iter().map(|(x, weight)| (*x, weight)).collect());
            let mut products = self.backend.products(&pairs.collect::<Vec<_>>())?.into_iter();
            for sum in readers {
                let mut earlier = std::mem::take(sum).into_iter();
                for product in products.by_ref().take(self.step.giants()) {
                    sum.push(match earlier.next() {
                        Some(earlier) => self.backend.add_products(earlier, &product)?,
                        None => product,
                    });
                }
            }
        }
        let finished = sums.into_iter().zip(outputs);
        finished.map(|(products, &output)| self.finish(output, products)).collect()
    }

    /// The baby steps of one input of the map, which packs one or more channels.
    fn babies(&self, channels: &[B::Ciphertext]) -> Result<Vec<B::Ciphertext>> {
        let shifted = channels.iter().zip(self.step.shifts());
        let shifted =
            shifted.map(|(x, &shift)| self.backend.rotate(x, (shift as isize).wrapping_neg()));
        let shifted: Vec<_> = shifted.collect::<Result<_>>()?;
        let packed = self.backend.sum(&shifted.iter().collect::<Vec<_>>())?;
        let gathered = self.summed(packed, &self.step.geometry.sums_before)?;
        self.backend.rotations(&gathered, &self.step.geometry.babies)
    }

    /// Each baby step with its weight, at the scale that makes the result's the chain's own.
    #[allow(clippy::type_complexity, reason = "a list of pairs")]
    fn factors<'a>(
        &self,
        output: usize,
        giant: usize,
        inputs: impl Iterator<Item = &'a (usize, Vec<B::Ciphertext>)>,
    ) -> Result<Vec<(&'a B::Ciphertext, B::Ciphertext)>> {
        let (chain, mut factors) = (self.backend.chain(), Vec::new());
        for (input, babies) in inputs {
            for (index, x) in (giant * babies.len()..self.step.geometry.terms).zip(babies) {
                let scale = chain.scale() * chain.divisor(x.level())? / x.scale();
                let part = Part::Factor { input: *input, index };
                factors.push((x, self.weight(output, part, x.level(), scale)?));
            }
        }
        Ok(factors)
    }

    fn finish(&self, output: usize, products: Vec<B::Product>) -> Result<B::Ciphertext> {
        let sum = self.backend.finish(products, self.step.geometry.giant)?;
        let sum = self.summed(sum, &self.step.geometry.sums_after)?;
        let y =
            self.backend.add(&sum, &self.weight(output, Part::Bias, sum.level(), sum.scale())?)?;
        let Some(activation) = self.step.activation else { return Ok(y) };
        activation.evaluate(self.backend, y, &|power, level, scale| {
            self.weight(output, Part::Coefficient { power }, level, scale)
        })
    }

    fn summed(&self, x: B::Ciphertext, sums: &[Vec<isize>]) -> Result<B::Ciphertext> {
        sums.iter().try_fold(x, |x, steps| self.backend.rotation_sum(&x, steps))
    }

    fn weight(&self, output: usize, part: Part, level: usize, scale: f64) -> Result<B::Ciphertext> {
        (self.weights)(WeightId { layer: self.layer, output, part }, level, scale)
    }
}
