//! Arithmetic modulo one prime on doubles. A fused multiply-add recovers what a product's rounding
//! lost, so residues below 2^49 multiply exactly.

use super::vector::Vector;
use crate::ring::kernels::{ROUNDER, sums::Lanes};
use crate::ring::modulus::Modulus;
use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
use std::marker::PhantomData;

/// A value proves that the processor has the instructions of `V`.
#[derive(Clone, Copy)]
pub(super) struct Residues<V> {
    pub prime: f64,
    pub inverse: f64,
    /// A sum starts at this large number, which rounds every product to the same power of two.
    anchor: f64,
    capacity: usize,
    vector: PhantomData<V>,
}

impl<V: Vector> Residues<V> {
    pub fn new(modulus: Modulus) -> Self {
        assert!(V::is_available());
        // Products are below 2^(bits + 47). Their rounded parts must stay within the anchor's
        // binade, and what rounding left, below 2^(unit - 1) each, within 2^52.
        let unit = (modulus.bits() + 50) / 2;
        let capacity = 1 << (unit + 4 - modulus.bits()).min(53 - unit);
        let (prime, anchor) = (modulus.0 as f64, ROUNDER * 2f64.powi(unit as i32));
        Self { prime, inverse: 1.0 / prime, anchor, capacity, vector: PhantomData }
    }

    #[inline(always)]
    pub fn enabled(self, work: impl FnOnce()) {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { V::enabled(work) }
    }

    #[inline(always)]
    pub fn all(self, value: f64) -> V {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { V::splat(value) }
    }

    /// The whole number nearest to a product, if that is below 2^51.
    #[inline(always)]
    fn rounded(self, left: V, right: V) -> V {
        left.mul_add(right, self.all(ROUNDER)) - self.all(ROUNDER)
    }

    /// The quotient of `x w` by the prime. It need not wait for the product, and a loop divides
    /// `w` once.
    #[inline(always)]
    pub fn quotient_of_product(self, x: V, w: V) -> V {
        self.rounded(x, w * self.all(self.inverse))
    }

    #[inline(always)]
    pub fn remainder(self, value: V, quotient: V) -> V {
        value.sub_mul(quotient, self.all(self.prime))
    }

    #[inline(always)]
    pub fn centered(self, value: V) -> V {
        self.remainder(value, self.rounded(value, self.all(self.inverse)))
    }
}

// SAFETY: `Residues::new` checks the processor, which with the trait's contract is all that the
// blocks below rely on.
unsafe impl<V: Vector> Lanes for Residues<V> {
    const WIDTH: usize = V::WIDTH;
    type Words = V;
    /// The anchor plus the rounded products, and the sum of what their rounding left.
    type Sum = (V, V);

    fn capacity(self) -> usize {
        self.capacity
    }

    #[inline(always)]
    unsafe fn load(self, from: *const u64) -> V {
        unsafe { V::load(from.cast()) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u64, words: V) {
        unsafe { words.store(to.cast()) }
    }

    #[inline(always)]
    fn prefetch(self, address: *const u64) {
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    #[inline(always)]
    fn prefetch_far(self, address: *const u64) {
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }

    #[inline(always)]
    fn splat(self, word: u64) -> V {
        self.all(f64::from_bits(word))
    }

    #[inline(always)]
    fn zero(self) -> Self::Sum {
        (self.all(self.anchor), self.all(0.0))
    }

    #[inline(always)]
    fn add(self, (high, low): Self::Sum, words: V) -> Self::Sum {
        (high, low + words)
    }

    #[inline(always)]
    fn multiply_add(self, (high, low): Self::Sum, left: V, right: V) -> Self::Sum {
        let next = left.mul_add(right, high);
        (next, low + left.mul_add(right, high - next))
    }

    #[inline(always)]
    fn reduce(self, (high, low): Self::Sum) -> V {
        self.centered(self.centered(high - self.all(self.anchor)) + low)
    }

    #[inline(always)]
    fn reduce_addends(self, (_, low): Self::Sum) -> V {
        self.centered(low)
    }
}
