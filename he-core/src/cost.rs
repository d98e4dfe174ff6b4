//! What operations cost: a fixed model, so that a plan does not depend on the machine that made it.
//!
//! The figures are nanoseconds for each word of a limb, on one core of an AMD EPYC (Zen 3) with
//! AVX2. `cargo bench -p he-core --bench costs` sets them beside measurements.

use crate::usage::{SiteUsage, Work};

/// One of the `log2(slots)` halvings of a transform.
const HALVING: f64 = 0.185;
/// What a forward halving saves under a prime of up to `NARROW_PRIME_BITS`.
const NARROW_SAVING: f64 = 0.035;
pub(crate) const NARROW_PRIME_BITS: u32 = 45;
/// One product that is added to a sum, with both factors in the cache.
const PRODUCT: f64 = 0.17;
/// Reducing a sum, and storing it.
const REDUCTION: f64 = 0.45;
/// Reading a word from memory, or writing one.
const MOVE: f64 = 0.45;
/// What keeping a word of a key is worth: it must also be made, stored and loaded.
const KEEPING: f64 = 0.5;
/// Turning a slot into a coefficient.
const ENCODING: f64 = 16.0;

/// The costs in one ring, in seconds.
#[derive(Clone, Copy)]
pub(crate) struct Costs {
    pub slots: usize,
}

impl Costs {
    /// The key switches at one site, given the sizes of their digits and their special primes.
    pub fn switches(self, usage: &SiteUsage, digits: &[usize], special: usize) -> f64 {
        let (limbs, special) = (digits.iter().sum::<usize>() as f64, special as f64);
        let raise = |&size: &usize| self.conversion(size as f64, limbs + special - size as f64);
        let key = 2.0 * (limbs + special) * (digits.len() as f64 * MOVE + REDUCTION + MOVE);
        self.seconds(
            usage.raised as f64 * digits.iter().map(raise).sum::<f64>()
                + usage.lowered as f64 * self.conversion(special, limbs)
                + usage.keys.values().sum::<usize>() as f64 * key,
        )
    }

    /// What so many of their forward transforms save by being under narrow primes.
    pub fn narrow_savings(self, transforms: usize) -> f64 {
        self.seconds(transforms as f64 * NARROW_SAVING * f64::from(self.slots.ilog2()))
    }

    /// What so many limbs of keys count for, beside the time of one run.
    pub fn keeping(self, limbs: usize) -> f64 {
        self.seconds(limbs as f64 * KEEPING)
    }

    pub fn work(self, work: &Work) -> f64 {
        self.seconds(
            work.products as f64 * PRODUCT
                + work.moved as f64 * MOVE
                + work.rescaled as f64 * (self.transform() + 2.0 * REDUCTION)
                + work.encoded as f64 * (self.transform() + REDUCTION + MOVE)
                + work.masks as f64 * ENCODING,
        )
    }

    fn transform(self) -> f64 {
        HALVING * f64::from(self.slots.ilog2())
    }

    /// From residues under some primes to those under others.
    fn conversion(self, from: f64, to: f64) -> f64 {
        let sums = if from > 1.0 { (from + to) * REDUCTION + from * to * PRODUCT } else { 0.0 };
        (from + to) * self.transform() + sums
    }

    fn seconds(self, nanoseconds_a_word: f64) -> f64 {
        nanoseconds_a_word * self.slots as f64 * 1e-9
    }
}
