//! Public matrices with few diagonals, by baby and giant steps.
//!
//! The product is the sum over diagonals of each times the ciphertext rotated onto it. Baby steps
//! rotate the ciphertext, and giant steps rotate sums of products. The baby steps share their
//! digits and are never divided by the special primes (double hoisting), so each is one pass over
//! its key, and none is ever stored whole.

use super::{Limbs, Split, StandardRing, SwitchingKey};
use crate::ckks::digits::Digit;
use crate::ckks::division::divide_limbs;
use crate::ckks::encoder::Encoder;
use crate::ckks::key_switch::{Undivided, divided_mask, part};
use crate::ring::{Limb, Prime, Terms, Upcoming};
use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use std::ops::Range;

/// The words that go through a key and a substitution together, while they are in the cache.
const STRETCH: usize = 1024;

/// The diagonals `(baby + babies * giant) * stride`.
#[derive(Clone, Debug)]
pub(crate) struct Steps {
    pub stride: isize,
    pub babies: isize,
    /// They include zero.
    pub giants: Range<isize>,
}

impl Steps {
    /// The rotation of each key, in the order that a matrix takes them.
    pub fn rotations(&self) -> impl Iterator<Item = isize> {
        let giants = self.giants.clone().filter(|&giant| giant != 0);
        (1..self.babies).chain(giants.map(|giant| giant * self.babies)).map(|k| k * self.stride)
    }

    pub fn diagonals(&self) -> usize {
        self.babies as usize * self.giants.len()
    }
}

pub(crate) struct Matrix {
    steps: Steps,
    split: Split,
    /// How many neighbouring evaluations are equal, and kept once.
    run: usize,
    /// By giant step, baby step and prime.
    diagonals: Vec<Vec<Vec<u64>>>,
}

impl Matrix {
    /// A diagonal that repeats after `period` slots has each of its evaluations many times, side
    /// by side. Instruction sets reorder up to 32 neighbours, so a shorter run is no use.
    pub fn run(slots: usize, period: usize) -> usize {
        if slots / period >= 32 { slots / period } else { 1 }
    }

    /// `diagonal(steps)` gives the first `period` entries that multiply the rotation by `steps`.
    pub fn new(
        ring: &StandardRing,
        (steps, split): (Steps, Split),
        (period, scale): (usize, f64),
        diagonal: impl Fn(isize) -> Vec<Complex64> + Sync,
    ) -> Self {
        let (encoder, dimension) = (Encoder::new(period), ring.ring.dimension);
        let (run, basis) = (Self::run(dimension / 2, period), ring.basis(split));
        let diagonals = (0..steps.diagonals() as isize).into_par_iter().map(|index| {
            let giant = (steps.giants.start + index / steps.babies) * steps.babies * steps.stride;
            let mut entries = diagonal(giant + index % steps.babies * steps.stride);
            entries.rotate_right(giant.rem_euclid(period as isize) as usize);
            let mut coefficients = vec![0.0; dimension];
            let spread = coefficients.iter_mut().step_by(dimension / 2 / period);
            spread.zip(encoder.encode_complex(&entries, scale)).for_each(|(to, from)| *to = from);
            let primes = (0..split.size()).map(|place| &ring.ring.primes[basis.index(place)]);
            let limbs = primes.map(|prime| prime.polynomial(&coefficients));
            limbs.map(|limb| limb.iter().step_by(run).copied().collect()).collect()
        });
        Self { diagonals: diagonals.collect(), steps, split, run }
    }

    /// The product with `x`, divided by its last prime if `rescale`.
    pub fn apply(
        &self,
        ring: &StandardRing,
        x: &Limbs,
        keys: &[SwitchingKey],
        rescale: bool,
    ) -> Limbs {
        let (baby_keys, giant_keys) = keys.split_at(self.steps.babies as usize - 1);
        let (basis, digits) = (ring.basis(self.split), ring.digits(self.split, part(x, 1)));
        let by_place = (0..self.split.size()).into_par_iter().map(|place| {
            let keys = baby_keys.iter().flat_map(|key| key.samples.at(place));
            let digits = digits.at(place, &mut Upcoming::new(keys.collect()));
            let prime = &ring.ring.primes[basis.index(place)];
            self.baby_sums(prime, place, x.get(place), &digits, baby_keys).into_iter()
        });
        let mut by_place: Vec<_> = by_place.collect();
        drop(digits);
        let next = |_| by_place.iter_mut().filter_map(Iterator::next).collect();
        let mut sums: Vec<Undivided> = self.steps.giants.clone().map(next).collect();

        let mut total = sums.remove(self.steps.giants.start.unsigned_abs());
        for (sum, key) in sums.into_iter().zip(giant_keys) {
            let mask = divided_mask(&ring.ring, basis, &sum);
            let digits = ring.digits(self.split, part(&mask, 0));
            ring.switching(&digits, key).plus(0, part(&sum, 0)).add_to(&mut total);
        }
        divide_limbs(&ring.ring, basis, usize::from(rescale), |place| {
            total[place].each_ref().map(|limb| &limb[..])
        })
    }

    /// For each giant step, the sum of its diagonals times the baby steps, under one prime. A
    /// ciphertext has no limbs of its `own` under the special primes.
    fn baby_sums(
        &self,
        prime: &Prime,
        place: usize,
        own: Option<&[Limb; 2]>,
        digits: &[Digit<'_>],
        keys: &[SwitchingKey],
    ) -> Vec<[Limb; 2]> {
        let body = own.map(|[body, _]| &body[..]);
        let babies: Vec<Vec<_>> =
            keys.iter().map(|key| key.samples.times(place, digits).collect()).collect();
        let mut sums: Vec<_> =
            self.steps.giants.clone().map(|_| [prime.stale(), prime.stale()]).collect();
        let pair = || [Limb::stale(STRETCH), Limb::stale(STRETCH)];
        let (mut rotated, mut unmoved) = (keys.iter().map(|_| pair()).collect::<Vec<_>>(), pair());
        let mut expanded: Vec<_> = self.diagonals.iter().map(|_| Limb::stale(STRETCH)).collect();
        for start in (0..digits[0].len()).step_by(STRETCH) {
            for ((products, key), [moved_body, moved_mask]) in
                babies.iter().zip(keys).zip(&mut rotated)
            {
                let terms =
                    Terms { products, addends: [body.as_slice(), &[], &[]], ..Terms::default() };
                let [body, mask] = &mut unmoved;
                prime.sum_stretch(
                    &mut [body, mask],
                    terms,
                    key.substitution.source(start, STRETCH),
                );
                key.substitution.gather(start, [body, mask], [moved_body, moved_mask]);
            }
            if self.run > 1 && start % self.run == 0 {
                for (stretch, diagonal) in expanded.iter_mut().zip(&self.diagonals) {
                    let words = &diagonal[place][start / self.run..];
                    stretch.chunks_mut(self.run).zip(words).for_each(|(run, &word)| run.fill(word));
                }
            }
            let diagonal = |index: usize| match self.run {
                1 => &self.diagonals[index][place][start..],
                _ => &expanded[index][..],
            };
            for (giant, sum) in sums.iter_mut().enumerate() {
                let first = giant * (babies.len() + 1);
                let mut products = Vec::with_capacity(3 * (babies.len() + 1));
                if let Some([body, mask]) = own {
                    products.extend([diagonal(first), &body[start..], &mask[start..]]);
                }
                for (index, [body, mask]) in (first + 1..).zip(&rotated) {
                    products.extend([diagonal(index), body, mask]);
                }
                let mut outputs = sum.each_mut().map(|part| &mut part[start..][..STRETCH]);
                prime.sum_stretch(
                    &mut outputs,
                    Terms { products: &products, ..Terms::default() },
                    0,
                );
            }
        }
        sums
    }
}
