//! CKKS in the standard ring, whose slots are complex: as much of it as bootstrapping needs.
//!
//! Products and sums are the same in both rings, so an [`Evaluator`](crate::Evaluator) serves for
//! those. Here is the rest: keys between different secrets, matrices, and the way in and out.
//! Nothing here tracks a scale. The circuit knows them all beforehand.

mod exchange;
mod key;
mod matrix;
mod switch;
#[cfg(test)]
mod tests;

use super::context::Basis;
use crate::ring::{Form, Limb, Ring, SLOT_GENERATOR, modulus::Modulus};
use crate::{Result, Simd};
pub(crate) use exchange::Exit;
pub(crate) use key::{Secret, SwitchingKey};
pub(crate) use matrix::{Matrix, Steps};
use std::ops::Range;

/// A ciphertext, as `limbs[prime] = [body, mask]`.
pub(crate) type Limbs = Vec<[Limb; 2]>;

/// The standard ring under the primes of ciphertexts, and after them the special ones.
pub(crate) struct StandardRing {
    ring: Ring,
    first_special: usize,
}

/// The primes of a key switch, and the digits into which it cuts a polynomial.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Split {
    pub limbs: usize,
    pub special: usize,
    /// The primes in a digit. The last may have fewer.
    pub digit: usize,
}

impl Split {
    pub fn digits(self) -> impl ExactSizeIterator<Item = Range<usize>> {
        let starts = (0..self.limbs).step_by(self.digit);
        starts.map(move |start| start..self.limbs.min(start + self.digit))
    }

    pub fn size(self) -> usize {
        self.limbs + self.special
    }
}

impl StandardRing {
    pub fn new(dimension: usize, primes: &[u64], first_special: usize, simd: Simd) -> Result<Self> {
        Ok(Self { ring: Ring::of_form(Form::Standard, dimension, primes, simd)?, first_special })
    }

    fn basis(&self, split: Split) -> Basis {
        Basis::new(split.limbs, split.special, self.first_special)
    }
}

/// The power of `X` that rotates `slots` complex slots left by `steps`.
pub(crate) fn rotation_power(slots: usize, steps: isize) -> usize {
    let exponent = steps.rem_euclid(slots as isize) as u64;
    Modulus(4 * slots as u64).pow(SLOT_GENERATOR, exponent) as usize
}

/// The power of `X` that conjugates them.
pub(crate) fn conjugation_power(slots: usize) -> usize {
    4 * slots - 1
}
