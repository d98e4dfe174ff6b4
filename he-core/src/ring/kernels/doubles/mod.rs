//! Kernels on doubles, for processors with no wide integer product.
//!
//! A word is a whole number of magnitude at most half the prime and a hair, as a double.

mod avx2;
mod avx512f;
mod residues;
mod transform;
mod twiddles;
mod vector;

use super::{Form, Kernels, ROUNDER, Stretch, Terms, Wiring, integer, sums, tiles};
use crate::Result;
use crate::ring::modulus::Modulus;
pub(super) use avx2::Four;
pub(super) use avx512f::Eight;
use residues::Residues;
use transform::Transform;
pub(super) use vector::Vector;
use vector::transposed;

pub(super) struct Doubles<V> {
    modulus: Modulus,
    lanes: Residues<V>,
    transform: Transform<V>,
}

impl<V: Vector> Doubles<V> {
    pub fn new(form: Form, modulus: Modulus, dimension: usize) -> Result<Self> {
        let (_, root) = integer::Transform::plan_and_root(form, modulus, dimension)?;
        let lanes = Residues::new(modulus);
        Ok(Self {
            modulus,
            lanes,
            transform: Transform::new(lanes, form, modulus, dimension, root),
        })
    }
}

impl<V: Vector> Kernels for Doubles<V> {
    fn encode(&self, residues: &mut [u64]) {
        let modulus = self.modulus;
        self.lanes.enabled(
            #[inline(always)]
            || {
                for word in residues {
                    let shifted = ROUNDER.to_bits().wrapping_add_signed(modulus.centered(*word));
                    *word = (f64::from_bits(shifted) - ROUNDER).to_bits();
                }
            },
        );
    }

    fn decode(&self, words: &mut [u64]) {
        let prime = self.lanes.prime;
        self.lanes.enabled(
            #[inline(always)]
            || {
                for word in words {
                    let value = f64::from_bits(*word);
                    let residue = value + if value < 0.0 { prime } else { 0.0 };
                    *word = (residue + ROUNDER).to_bits() - ROUNDER.to_bits();
                }
            },
        );
    }

    /// The transform leaves the words transposed, which saves it a shuffle.
    fn position(&self, index: usize) -> usize {
        transposed::<V>(index)
    }

    fn lift(&self, integers: &[f64], words: &mut [u64]) {
        let Residues { prime, inverse, .. } = self.lanes;
        self.lanes.enabled(
            #[inline(always)]
            || {
                for (word, integer) in words.iter_mut().zip(integers) {
                    let quotient = integer.mul_add(inverse, ROUNDER) - ROUNDER;
                    *word = quotient.mul_add(-prime, *integer).to_bits();
                }
            },
        );
    }

    fn forward(&self, words: &mut [u64]) {
        self.transform.forward(bytemuck::cast_slice_mut(words));
    }

    fn inverse(&self, evaluations: &[u64], factor: u64, coefficients: &mut [u64]) {
        let (from, to) =
            (bytemuck::cast_slice(evaluations), bytemuck::cast_slice_mut(coefficients));
        self.transform.inverse(from, factor, to);
    }

    fn sum(&self, outputs: &mut [&mut [u64]], terms: &Terms<'_>, offset: usize) {
        self.lanes.enabled(
            #[inline(always)]
            || sums::sum(self.lanes, outputs, terms, offset),
        );
    }

    fn spun_sums(&self, wiring: &Wiring, stretch: Stretch<'_>) {
        self.lanes.enabled(
            #[inline(always)]
            || tiles::spun_sums(self.lanes, wiring, stretch),
        );
    }

    fn add_fractions(&self, words: &[u64], fractions: &mut [f64]) {
        let inverse = self.lanes.inverse;
        self.lanes.enabled(
            #[inline(always)]
            || {
                for (fraction, word) in fractions.iter_mut().zip(words) {
                    *fraction = f64::from_bits(*word).mul_add(inverse, *fraction);
                }
            },
        );
    }

    fn round(&self, fractions: &[f64], words: &mut [u64]) {
        for (word, fraction) in words.iter_mut().zip(fractions) {
            *word = (fraction + ROUNDER - ROUNDER).to_bits();
        }
    }
}
