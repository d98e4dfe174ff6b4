//! How the words of packs are multiplied. Each meets many others, so it pays to prepare it.

use crate::ring::kernels::ROUNDER;
use crate::ring::kernels::doubles::Residues;
use crate::ring::kernels::lanes::Lanes;
use crate::ring::kernels::vector::Vector;

/// The unsafe methods need `VECTORS` vectors at each pointer.
pub(in crate::ring::kernels) trait Multiplier<L: Lanes>:
    Copy + Send + Sync + 'static
{
    /// How many vectors of a tile stand for one of a pack's words.
    const VECTORS: usize;

    /// How many products a sum holds.
    fn capacity(self, lanes: L) -> usize;
    unsafe fn store(self, lanes: L, to: *mut u64, words: L::Words);
    fn zero(self, lanes: L) -> L::Sum;
    unsafe fn multiply_add(
        self,
        lanes: L,
        sum: L::Sum,
        input: L::Words,
        pack: *const u64,
    ) -> L::Sum;
    /// The words of `sum` plus `total`.
    fn reduce(self, lanes: L, sum: L::Sum, total: L::Words) -> L::Words;
}

/// The words as they are.
#[derive(Clone, Copy)]
pub(in crate::ring::kernels) struct Whole;

impl<L: Lanes> Multiplier<L> for Whole {
    const VECTORS: usize = 1;

    #[inline(always)]
    fn capacity(self, lanes: L) -> usize {
        lanes.capacity()
    }

    #[inline(always)]
    unsafe fn store(self, lanes: L, to: *mut u64, words: L::Words) {
        unsafe { lanes.store(to, words) }
    }

    #[inline(always)]
    fn zero(self, lanes: L) -> L::Sum {
        lanes.zero()
    }

    #[inline(always)]
    unsafe fn multiply_add(
        self,
        lanes: L,
        sum: L::Sum,
        input: L::Words,
        pack: *const u64,
    ) -> L::Sum {
        unsafe { lanes.multiply_add(sum, input, lanes.load(pack)) }
    }

    #[inline(always)]
    fn reduce(self, lanes: L, sum: L::Sum, total: L::Words) -> L::Words {
        lanes.reduce(lanes.add(sum, total))
    }
}

/// For doubles and primes of up to 33 bits, with two instructions to a product instead of four.
///
/// A pack's word is kept as its upper and its lower half. Either times an input's word is so short
/// that 32 such products add up exactly.
#[derive(Clone, Copy)]
pub(in crate::ring::kernels) struct Halves {
    /// Adding and subtracting it rounds the lower half away.
    anchor: f64,
    capacity: usize,
}

impl Halves {
    pub fn new(prime_bits: u32) -> Option<Self> {
        let (word_bits, lower_bits) = (prime_bits - 1, (prime_bits - 1) / 2);
        let spare_bits = f64::MANTISSA_DIGITS.checked_sub(2 * word_bits - lower_bits)?;
        let anchor = ROUNDER * 2f64.powi(lower_bits as i32);
        (spare_bits >= 5).then_some(Self { anchor, capacity: 1 << spare_bits })
    }
}

impl<V: Vector> Multiplier<Residues<V>> for Halves {
    const VECTORS: usize = 2;

    #[inline(always)]
    fn capacity(self, _: Residues<V>) -> usize {
        self.capacity
    }

    #[inline(always)]
    unsafe fn store(self, lanes: Residues<V>, to: *mut u64, words: V) {
        let upper = words + lanes.all(self.anchor) - lanes.all(self.anchor);
        unsafe {
            lanes.store(to, upper);
            lanes.store(to.add(V::WIDTH), words - upper);
        }
    }

    #[inline(always)]
    fn zero(self, lanes: Residues<V>) -> (V, V) {
        (lanes.all(0.0), lanes.all(0.0))
    }

    #[inline(always)]
    unsafe fn multiply_add(
        self,
        lanes: Residues<V>,
        (upper, lower): (V, V),
        input: V,
        pack: *const u64,
    ) -> (V, V) {
        let halves = unsafe { [lanes.load(pack), lanes.load(pack.add(V::WIDTH))] };
        (input.mul_add(halves[0], upper), input.mul_add(halves[1], lower))
    }

    #[inline(always)]
    fn reduce(self, lanes: Residues<V>, (upper, lower): (V, V), total: V) -> V {
        lanes.centered(lanes.centered(upper) + (lower + total))
    }
}
