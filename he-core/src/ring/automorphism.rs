//! Slot rotations, which only move a polynomial's evaluations.

use super::modulus::Modulus;
use super::{Limb, Ring};

/// Slot `k` is the value at `psi^(5^k)`.
pub(crate) const SLOT_GENERATOR: u64 = 5;

pub(crate) struct Automorphism {
    /// Where each evaluation comes from.
    sources: Vec<u16>,
}

impl Automorphism {
    /// Rotates left by `steps`.
    pub fn new(ring: &Ring, steps: isize) -> Self {
        let (dimension, kernels) = (ring.dimension, &ring.primes[0].kernels);
        let exponent = steps.rem_euclid(dimension as isize) as u64;
        let power = Modulus(4 * dimension as u64).pow(SLOT_GENERATOR, exponent) as usize;
        // Files hold the value at `psi^(4k + 1)` at the index whose bits are those of `k` reversed.
        let reversed = |index: usize| index.reverse_bits() >> (usize::BITS - dimension.ilog2());
        let sources = (0..dimension).map(|position| {
            let point = (4 * reversed(kernels.position(position)) + 1) * power;
            kernels.position(reversed((point / 4) & (dimension - 1))) as u16
        });
        Self { sources: sources.collect() }
    }

    /// Where the evaluation comes from that ends up at `position`.
    pub fn source(&self, position: u16) -> u16 {
        self.sources[usize::from(position)]
    }

    pub fn apply(&self, evaluations: &[u64]) -> Limb {
        let mut moved = Limb::stale(self.sources.len());
        let mask = self.sources.len() - 1;
        let evaluations = &evaluations[..=mask];
        for (word, &source) in moved.iter_mut().zip(&self.sources) {
            *word = evaluations[usize::from(source) & mask];
        }
        moved
    }
}
