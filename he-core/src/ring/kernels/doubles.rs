//! Arithmetic modulo one prime on doubles, for processors with no wide integer product. A fused
//! multiply-add recovers what a product's rounding lost, so residues below 2^49 multiply exactly.
//!
//! A word is a whole number of magnitude at most half the prime and a hair, as a double.

use super::double_butterflies::{Fractions, Products};
use super::lanes::Lanes;
use super::set::Set;
use super::tiles::{Halves, Whole};
use super::transform::{Forward, Transform};
use super::vector::{Vector, transposed};
use super::{Form, Kernels, ROUNDER};
use crate::ring::modulus::Modulus;
use std::marker::PhantomData;

/// If the processor has the instructions.
pub(super) fn kernels<V: Vector>(
    form: Form,
    modulus: Modulus,
    dimension: usize,
) -> Option<Box<dyn Kernels>> {
    let lanes = Residues::<V>::new(modulus)?;
    let forward: Box<dyn Forward> = match Fractions::new(lanes, dimension) {
        Some(fractions) => Box::new(Transform::new(fractions, form, dimension)),
        None => Box::new(Transform::new(Products::<V, true>(lanes), form, dimension)),
    };
    let inverse = Box::new(Transform::new(Products::<V, false>(lanes), form, dimension));
    Some(Box::new(match Halves::new(modulus.bits()) {
        Some(halves) => Set::new(lanes, halves, forward, inverse),
        None => Set::new(lanes, Whole, forward, inverse),
    }))
}

/// A value proves that the processor has the instructions of `V`.
#[derive(Clone, Copy)]
pub(super) struct Residues<V> {
    modulus: Modulus,
    pub prime: f64,
    pub inverse: f64,
    /// A sum starts at this large number, which rounds every product to the same power of two.
    anchor: f64,
    capacity: usize,
    vector: PhantomData<V>,
}

impl<V: Vector> Residues<V> {
    fn new(modulus: Modulus) -> Option<Self> {
        // Products are below 2^(bits + 47). Their rounded parts must stay within the anchor's
        // binade, and what rounding left, below 2^(unit - 1) each, within 2^52.
        let unit = (modulus.bits() + 50) / 2;
        let capacity = 1 << (unit + 4 - modulus.bits()).min(53 - unit);
        let (prime, anchor) = (modulus.0 as f64, ROUNDER * 2f64.powi(unit as i32));
        let inverse = 1.0 / prime;
        V::is_available().then_some(Self {
            modulus,
            prime,
            inverse,
            anchor,
            capacity,
            vector: PhantomData,
        })
    }

    #[inline(always)]
    pub fn all(self, value: f64) -> V {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { V::splat(value) }
    }

    /// The whole number nearest to a product, if that is below 2^51.
    #[inline(always)]
    pub fn nearest(self, left: V, right: V) -> V {
        left.mul_add(right, self.all(ROUNDER)) - self.all(ROUNDER)
    }

    #[inline(always)]
    pub fn remainder(self, value: V, quotient: V) -> V {
        value.sub_mul(quotient, self.all(self.prime))
    }

    #[inline(always)]
    pub fn centered(self, value: V) -> V {
        self.remainder(value, self.nearest(value, self.all(self.inverse)))
    }
}

// SAFETY: `Residues::new` checks the processor, which with the trait's contract is all that the
// blocks below rely on.
unsafe impl<V: Vector> Lanes for Residues<V> {
    const WIDTH: usize = V::WIDTH;
    const IS_CENTERED: bool = true;
    type Words = V;
    /// The anchor plus the rounded products, and the sum of what their rounding left.
    type Sum = (V, V);

    #[inline(always)]
    fn modulus(self) -> Modulus {
        self.modulus
    }

    #[inline(always)]
    fn enabled(self, work: impl FnOnce()) {
        unsafe { V::enabled(work) }
    }

    #[inline(always)]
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
    unsafe fn load_columns(self, from: *const u64, stride: usize) -> [V; 4] {
        unsafe { V::load_columns(from.cast(), stride) }
    }

    #[inline(always)]
    unsafe fn store_columns(self, vectors: [V; 4], to: *mut u64, stride: usize) {
        unsafe { V::store_columns(vectors, to.cast(), stride) }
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
    fn joined(self, left: Self::Sum, right: Self::Sum) -> Self::Sum {
        (left.0 + (right.0 - self.all(self.anchor)), left.1 + right.1)
    }

    #[inline(always)]
    fn reduce(self, (high, low): Self::Sum) -> V {
        self.centered(self.centered(high - self.all(self.anchor)) + low)
    }

    #[inline(always)]
    fn reduce_addends(self, (_, low): Self::Sum) -> V {
        self.centered(low)
    }

    #[inline(always)]
    fn small_product(self, small: V, words: V) -> Self::Sum {
        (self.all(self.anchor), small * words)
    }

    /// The quotient may be off by a half, which leaves at most the prime.
    #[inline(always)]
    fn reduce_loosely(self, (high, low): Self::Sum) -> V {
        let high = high - self.all(self.anchor);
        self.remainder(high, self.nearest(high + low, self.all(self.inverse))) + low
    }

    #[inline(always)]
    fn position(index: usize) -> usize {
        transposed::<V>(index)
    }

    #[inline(always)]
    fn encoded(self, residue: u64) -> u64 {
        let value = f64::from_bits(ROUNDER.to_bits() | residue) - ROUNDER;
        (value - if value > 0.5 * self.prime { self.prime } else { 0.0 }).to_bits()
    }

    #[inline(always)]
    fn decoded(self, word: u64) -> u64 {
        let value = f64::from_bits(word);
        let residue = value + if value < 0.0 { self.prime } else { 0.0 };
        (residue + ROUNDER).to_bits() - ROUNDER.to_bits()
    }

    #[inline(always)]
    fn lifted(self, integer: f64) -> u64 {
        let quotient = integer.mul_add(self.inverse, ROUNDER) - ROUNDER;
        quotient.mul_add(-self.prime, integer).to_bits()
    }

    #[inline(always)]
    fn number(word: u64) -> f64 {
        f64::from_bits(word)
    }

    #[inline(always)]
    fn rounded(number: f64) -> u64 {
        (number + ROUNDER - ROUNDER).to_bits()
    }
}
