//! Public matrices with few diagonals, by baby and giant steps.
//!
//! The product is the sum over diagonals of each times the ciphertext rotated onto it. Baby steps
//! rotate the ciphertext, and giant steps rotate sums of products. The baby steps share their
//! digits and are never divided by the special primes (double hoisting), so each is one pass over
//! its key, and none is ever stored whole.

use super::switch::{Digits, STRETCH, Switched, masks};
use super::{Limbs, Split, StandardRing, SwitchingKey};
use crate::ckks::encoder::Encoder;
use crate::ckks::key_switch::{Target, divide};
use crate::ring::{Limb, Prime, Terms};
use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use std::ops::Range;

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
        let (basis, digits) = (ring.basis(self.split), Digits::new(ring, self.split, masks(x)));
        let sums = (0..self.split.size()).into_par_iter().map(|place| {
            let prime = &ring.ring.primes[basis.index(place)];
            digits.at(place, |digits| self.baby_sums(prime, place, x.get(place), digits, baby_keys))
        });
        let sums: Vec<Vec<[Limb; 2]>> = sums.collect();
        drop(digits);

        // Only a sum's mask must come down from the special primes before its giant step.
        let unmoved = self.steps.giants.start.unsigned_abs();
        let moving: Vec<usize> = (0..self.steps.giants.len()).filter(|&g| g != unmoved).collect();
        let lowered = moving.par_iter().map(|&giant| {
            let fill = |target: &mut Target<'_, 1>| {
                target.add(&[], [&[&sums[target.place][giant][1]]]);
            };
            divide(&ring.ring, basis, false, fill, |limb| limb)
        });
        let lowered: Vec<Vec<[Limb; 1]>> = lowered.collect();
        let digits = lowered.par_iter().map(|mask| {
            Digits::new(ring, self.split, mask.iter().map(|[limb]| &limb[..]).collect())
        });
        let digits: Vec<Digits<'_>> = digits.collect();
        let fill = |target: &mut Target<'_, 2>| {
            let (place, sums) = (target.place, &sums[target.place]);
            let moved =
                moving.iter().zip(&digits).zip(giant_keys).map(|((&giant, digits), key)| {
                    let body = Some(&sums[giant][0][..]);
                    digits.at(place, |digits| {
                        Switched::new(key, place, digits, body).whole(target.prime)
                    })
                });
            let moved: Vec<[Limb; 2]> = moved.collect();
            let all = || moved.iter().chain([&sums[unmoved]]);
            let [bodies, masks]: [Vec<&[u64]>; 2] =
                [0, 1].map(|part| all().map(|parts| &parts[part][..]).collect());
            target.add(&[], [&bodies, &masks]);
        };
        divide(&ring.ring, basis, rescale, fill, |limb| limb)
    }

    /// For each giant step, the sum of its diagonals times the baby steps, under one prime. A
    /// ciphertext has no limbs of its `own` under the special primes.
    fn baby_sums(
        &self,
        prime: &Prime,
        place: usize,
        own: Option<&[Limb; 2]>,
        digits: &[&[u64]],
        keys: &[SwitchingKey],
    ) -> Vec<[Limb; 2]> {
        let body = own.map(|[body, _]| &body[..]);
        let babies: Vec<_> =
            keys.iter().map(|key| Switched::new(key, place, digits, body)).collect();
        let mut sums: Vec<_> =
            self.steps.giants.clone().map(|_| [prime.stale(), prime.stale()]).collect();
        let mut rotated = vec![[[0; STRETCH]; 2]; babies.len()];
        let mut expanded = vec![[0; STRETCH]; self.diagonals.len()];
        for start in (0..digits[0].len()).step_by(STRETCH) {
            for (baby, [body, mask]) in babies.iter().zip(&mut rotated) {
                baby.stretch(prime, start, [body, mask]);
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
