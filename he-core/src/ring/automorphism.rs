//! Rotations and conjugations of the slots, which only move a polynomial's evaluations.

use super::modulus::Modulus;
use super::{Limb, Prime, Ring, Terms, kernels};

/// Slot `k` is the value at `psi^(5^k)`.
pub(crate) const SLOT_GENERATOR: u64 = 5;
/// The words that are summed and moved together, while they are in the cache.
const STRETCH: usize = 512;

/// The substitution of a power of `X` for `X`.
pub(crate) struct Automorphism {
    /// Where each evaluation comes from.
    sources: Vec<u16>,
}

impl Automorphism {
    /// Rotates the slots of the conjugate-invariant ring left by `steps`.
    pub fn new(ring: &Ring, steps: isize) -> Self {
        let exponent = steps.rem_euclid(ring.dimension as isize) as u64;
        let power = Modulus(4 * ring.dimension as u64).pow(SLOT_GENERATOR, exponent);
        Self::of_points(ring, 4, power as usize)
    }

    /// Substitutes `X^power` in the standard ring.
    pub fn substituting(ring: &Ring, power: usize) -> Self {
        Self::of_points(ring, 2, power)
    }

    /// Files hold the value at `psi^(spacing k + 1)` at the index whose bits are those of `k`
    /// reversed.
    fn of_points(ring: &Ring, spacing: usize, power: usize) -> Self {
        let (dimension, kernels) = (ring.dimension, &ring.primes[0].kernels);
        let reversed = |index: usize| index.reverse_bits() >> (usize::BITS - dimension.ilog2());
        let sources = (0..dimension).map(|position| {
            let point = (spacing * reversed(kernels.position(position)) + 1) * power;
            kernels.position(reversed((point >> spacing.ilog2()) & (dimension - 1))) as u16
        });
        Self { sources: sources.collect() }
    }

    /// Where the stretch of `length` words at `start` comes from. Aligned stretches move whole.
    pub fn source(&self, start: usize, length: usize) -> usize {
        usize::from(self.sources[start]) & !(length - 1)
    }

    /// Fills the stretches at `start` of several polynomials, each from its source.
    pub fn gather<const PARTS: usize>(
        &self,
        start: usize,
        from: [&[u64]; PARTS],
        to: [&mut [u64]; PARTS],
    ) {
        kernels::gather(&self.sources[start..][..to[0].len()], from, to);
    }

    pub fn apply(&self, evaluations: &[u64]) -> Limb {
        let mut moved = Limb::stale(self.sources.len());
        self.gather(0, [evaluations], [&mut moved]);
        moved
    }
}

impl Prime {
    /// Like `sum_into`, with the terms' sum moved before it meets the outputs.
    pub fn moved_sum_into(&self, outputs: &mut [Limb; 2], terms: Terms<'_>, by: &Automorphism) {
        #[repr(align(64))]
        struct Aligned([[[u64; STRETCH]; 2]; 2]);
        let Aligned(buffers) = &mut Aligned([[[0; STRETCH]; 2]; 2]);
        let length = STRETCH.min(self.dimension);
        let [mut sums, mut moved] =
            buffers.each_mut().map(|parts| parts.each_mut().map(|part| &mut part[..length]));
        // In the order of the sources, so that the terms are read from end to end.
        let mut starts: Vec<usize> = (0..self.dimension).step_by(length).collect();
        starts.sort_unstable_by_key(|&start| by.source(start, length));
        for start in starts {
            let unmoved = Terms { accumulate: false, ..terms };
            self.kernels.sum(&mut sums, &unmoved, by.source(start, length));
            let mut outputs = outputs.each_mut().map(|limb| &mut limb[start..][..length]);
            if terms.accumulate {
                by.gather(start, [sums[0], sums[1]], moved.each_mut().map(|part| &mut **part));
                let addends = [&[&*moved[0]][..], &[&*moved[1]], &[]];
                let terms = Terms { addends, accumulate: true, ..Terms::default() };
                self.kernels.sum(&mut outputs, &terms, 0);
            } else {
                by.gather(start, [sums[0], sums[1]], outputs);
            }
        }
    }
}
