//! The back end without encryption: exact tests, dry runs and estimates of noise.

mod cubic;
mod scalars;
mod spin;

use crate::backend::Metadata;
use crate::usage::{Key, Operand, Site};
use crate::{Backend, Chain, Leveled, Pairs, Result, Usage};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Evaluates on `f64` slots, refuses what CKKS would refuse, and counts what it does.
#[derive(Debug)]
pub struct Plain {
    chain: Chain,
    mode: Mode,
    /// The slots that it computes.
    length: usize,
    usage: Mutex<Usage>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Exact,
    Noisy,
    Dry,
}

/// The slots of a [`Plain`] back end, with the level and scale that a ciphertext would have.
#[derive(Clone)]
pub struct Slots {
    values: Arc<Vec<f64>>,
    metadata: Metadata,
}

impl Slots {
    /// The values. A dry run has none.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    fn new(values: Vec<f64>, metadata: Metadata) -> Self {
        Self { values: Arc::new(values), metadata }
    }
}

impl Leveled for Slots {
    fn level(&self) -> usize {
        self.metadata.level
    }

    fn scale(&self) -> f64 {
        self.metadata.scale
    }

    fn lowered(&self, level: usize) -> Self {
        let metadata = Metadata { level: level.min(self.level()), ..self.metadata };
        Self { values: self.values.clone(), metadata }
    }

    fn with_scale(self, scale: f64) -> Self {
        let values = self.values.iter().map(|value| value * (self.scale() / scale)).collect();
        Self::new(values, Metadata { scale, ..self.metadata })
    }
}

impl Plain {
    /// The noise of a public-key encryption, in units of the noise of one rescaling.
    pub const FRESH_NOISE: f64 = 16.0;

    /// Computes exactly.
    pub fn new(chain: Chain) -> Self {
        Self { length: chain.slots(), chain, mode: Mode::Exact, usage: Mutex::default() }
    }

    /// Adds as much noise as CKKS would, the same on every run.
    pub fn noisy(chain: Chain) -> Self {
        Self { mode: Mode::Noisy, ..Self::new(chain) }
    }

    /// Computes no values: only levels, scales and counts.
    pub fn dry(chain: Chain) -> Self {
        Self { mode: Mode::Dry, length: 0, ..Self::new(chain) }
    }

    /// Computes only so many slots, around which rotations wrap, with the noise of the whole ring.
    /// That is a quick trial of a circuit that treats all its rows alike.
    pub fn shortened(self, slots: usize) -> Self {
        Self { length: slots.min(self.length), ..self }
    }

    /// What has been done so far.
    pub fn usage(&self) -> Usage {
        self.tally().clone()
    }

    /// Stands in for the encryption of `values`, padded with zeros, at the top of the chain.
    pub fn encrypt(&self, values: &[f64]) -> Result<Slots> {
        self.encrypt_at(values, self.chain.depth(), self.chain.scale(), Self::FRESH_NOISE)
    }

    /// Stands in for a ciphertext that holds `noise` times the noise of one rescaling.
    pub fn encrypt_at(
        &self,
        values: &[f64],
        level: usize,
        scale: f64,
        noise: f64,
    ) -> Result<Slots> {
        let metadata = self.chain.admit(values, level, scale)?;
        let mut slots = self.zeros();
        add_into(&mut slots, values);
        Ok(self.disturbed(slots, metadata, noise))
    }

    pub(crate) fn is_noisy(&self) -> bool {
        self.mode == Mode::Noisy
    }

    fn tally(&self) -> MutexGuard<'_, Usage> {
        self.usage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn limbs(&self, metadata: Metadata) -> usize {
        self.chain.limbs(metadata.level)
    }

    fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.length]
    }

    /// Rounding leaves a variance of 1/12 in each coefficient, decryption multiplies it by a
    /// ternary secret, and a slot sums all coefficients twice.
    fn disturbed(&self, mut values: Vec<f64>, metadata: Metadata, noise: f64) -> Slots {
        if self.mode == Mode::Noisy && noise > 0.0 {
            let deviation = noise * 2.0 * self.chain.slots() as f64 / 18f64.sqrt() / metadata.scale;
            let step = deviation * 3f64.sqrt() / 2f64.powi(31);
            // Seeded by the values, so that the order in which threads arrive changes nothing.
            let mut state = values
                .iter()
                .fold(1u64, |hash, value| hash.rotate_left(7).wrapping_add(value.to_bits()));
            for value in &mut values {
                state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
                *value += step * f64::from((state >> 32) as i32);
            }
        }
        Slots::new(values, metadata)
    }

    fn add_rotated(&self, sum: &mut [f64], values: &[f64], steps: isize) {
        if !values.is_empty() {
            let (wrapped, first) =
                values.split_at(steps.rem_euclid(values.len() as isize) as usize);
            add_into(sum, first);
            add_into(&mut sum[first.len()..], wrapped);
        }
    }

    fn moving(&self, steps: &[isize]) -> Vec<Key> {
        let steps = steps.iter().map(|&steps| self.chain.normalized(steps));
        steps.filter(|&steps| steps != 0).map(Key::Rotation).collect()
    }

    fn rotated_sum(&self, x: &Slots, steps: &[isize]) -> Slots {
        let mut sum = self.zeros();
        steps.iter().for_each(|&steps| self.add_rotated(&mut sum, &x.values, steps));
        self.disturbed(sum, x.metadata, if self.moving(steps).is_empty() { 0.0 } else { 1.1 })
    }

    /// The sums of products, all at the lowest level among them, as CKKS computes them. Each
    /// right factor stands for `parts` polynomials.
    fn sums_of_products(&self, sums: &[Pairs<'_, Slots>], parts: usize) -> Result<Vec<Slots>> {
        let all = sums.iter().flatten().map(|(a, b)| a.level().min(b.level()));
        let level = all.min().unwrap_or(0);
        let each = sums.iter().map(|pairs| {
            let metadata =
                Metadata::of_sum(pairs.iter().map(|(a, b)| a.metadata.times(b.metadata)))?;
            let mut sum = self.zeros();
            for (left, right) in pairs {
                for (sum, (a, b)) in sum.iter_mut().zip(left.values.iter().zip(right.values())) {
                    *sum += a * b;
                }
            }
            let (mut usage, limbs) = (self.tally(), self.chain.limbs(level));
            usage.additions += pairs.len() - 1;
            usage.work.products += limbs * 2 * parts * pairs.len();
            usage.work.moved +=
                limbs * (parts * pairs.len() + parts + 1 + 2 * pairs.len() / sums.len());
            Ok(Slots::new(sum, Metadata { level, ..metadata }))
        });
        each.collect()
    }
}

fn add_into(sum: &mut [f64], values: &[f64]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
}

impl Backend for Plain {
    type Ciphertext = Slots;
    type Product = Slots;
    type Mask = Slots;

    fn chain(&self) -> &Chain {
        &self.chain
    }

    fn sum(&self, terms: &[&Slots]) -> Result<Slots> {
        let metadata = Metadata::of_sum(terms.iter().map(|term| term.metadata))?;
        let mut sum = self.zeros();
        terms.iter().for_each(|term| add_into(&mut sum, &term.values));
        self.tally().additions += terms.len() - 1;
        if terms.len() > 1 {
            self.tally().work.moved += 2 * self.limbs(metadata) * (terms.len() + 1);
        }
        Ok(Slots::new(sum, metadata))
    }

    fn rotations(&self, x: &Slots, steps: &[isize]) -> Result<Vec<Slots>> {
        let (site, keys) =
            (Site { operand: Operand::Ciphertext, level: x.level() }, self.moving(steps));
        self.tally().record(site, &keys, 1, 2 * keys.len());
        Ok(steps.iter().map(|&steps| self.rotated_sum(x, &[steps])).collect())
    }

    fn rotation_sum(&self, x: &Slots, steps: &[isize]) -> Result<Slots> {
        Metadata::of_sum(steps.iter().map(|_| x.metadata))?;
        let site = Site { operand: Operand::Ciphertext, level: x.level() };
        self.tally().record(site, &self.moving(steps), 1, 2);
        self.tally().additions += steps.len() - 1;
        Ok(self.rotated_sum(x, steps))
    }

    fn products(&self, sums: &[Pairs<'_, Slots>]) -> Result<Vec<Slots>> {
        self.tally().multiplications += sums.iter().map(Vec::len).sum::<usize>();
        self.sums_of_products(sums, 2)
    }

    fn add_products(&self, left: Slots, right: &Slots) -> Result<Slots> {
        self.add(&left, right)
    }

    fn finish(&self, products: Vec<Slots>, steps: isize) -> Result<Slots> {
        let metadata = Metadata::of_sum(products.iter().map(|product| product.metadata))?;
        let rescaled = metadata.rescaled(&self.chain)?;
        let mut keys = self.moving(&vec![steps; products.len() - 1]);
        let turns = keys.len();
        keys.extend(vec![Key::Square; turns + 1]);
        let site = Site { operand: Operand::Product, level: metadata.level };
        self.tally().record(site, &keys, keys.len(), turns + 2);
        self.tally().additions += products.len() - 1;
        let mut sum = self.zeros();
        for (giant, product) in products.iter().enumerate() {
            self.add_rotated(
                &mut sum,
                &product.values,
                giant as isize * self.chain.normalized(steps),
            );
        }
        Ok(self.disturbed(sum, rescaled, 1.1))
    }

    fn mask(&self, values: &[f64], level: usize, scale: f64) -> Result<Slots> {
        self.tally().work.masks += 1;
        self.tally().work.encoded += self.chain.limbs(level.min(self.chain.depth()));
        // A mask is rounded, but never multiplied by the secret.
        self.encrypt_at(values, level, scale, (0.75 / self.chain.slots() as f64).sqrt())
    }

    fn masked_sums(&self, sums: &[Pairs<'_, Slots>]) -> Result<Vec<Slots>> {
        self.tally().plain_multiplications += sums.iter().map(Vec::len).sum::<usize>();
        let rescaled = self.sums_of_products(sums, 1)?.into_iter().map(|sum| {
            let metadata = sum.metadata.rescaled(&self.chain)?;
            self.tally().work.rescaled += 2 * self.limbs(sum.metadata);
            Ok(self.disturbed(Arc::unwrap_or_clone(sum.values), metadata, 1.0))
        });
        rescaled.collect()
    }
}
