//! Sums of 52-bit products, eight at a time.
//!
//! The arithmetic is written over a handful of instructions, so that tests can run it on a model
//! of them where the processor lacks AVX-512.

use super::ifma_butterflies::Shoup;
use super::lanes::Lanes;
use super::set::Set;
use super::tiles::Whole;
use super::transform::Transform;
use super::vector::{Vector, transposed};
use super::{Form, Kernels};
use crate::ring::modulus::Modulus;

pub(super) const LOW_52_BITS: u64 = (1 << 52) - 1;

/// Instructions on eight 64-bit lanes.
///
/// # Safety
/// A value of such a type exists only on a processor that has them.
pub(crate) unsafe trait Instructions: Copy + Send + Sync + 'static {
    /// It moves the words, and these instructions compute on them.
    type Vector: Vector;

    fn splat(self, word: u64) -> Self::Vector;
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn min(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn above_52_bits(self, a: Self::Vector) -> Self::Vector;
    /// `sum` plus the low 52 bits of the product of the low 52 bits of `a` and `b`.
    fn add_low(self, sum: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// `sum` plus the high 52 bits of that product.
    fn add_high(self, sum: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn enabled(self, work: impl FnOnce());
}

#[derive(Clone, Copy)]
pub(super) struct Ifma<I> {
    pub cpu: I,
    prime: u64,
    /// 2^52 modulo the prime.
    radix: u64,
    /// The shares of 2^52 that Shoup's product needs for the radix and for one.
    radix_quotient: u64,
    one_quotient: u64,
}

pub(super) fn kernels<I: Instructions>(
    cpu: I,
    form: Form,
    modulus: Modulus,
    dimension: usize,
) -> Box<dyn Kernels> {
    let radix = modulus.pow(2, 52);
    let quotient = |value| modulus.multiplier(value).quotient >> 12;
    let (radix_quotient, one_quotient) = (quotient(radix), quotient(1));
    let lanes = Ifma { cpu, prime: modulus.0, radix, radix_quotient, one_quotient };
    let forward = Box::new(Transform::new(Shoup::<I, true>(lanes), form, dimension));
    let inverse = Box::new(Transform::new(Shoup::<I, false>(lanes), form, dimension));
    Box::new(Set::new(lanes, Whole, forward, inverse))
}

impl<I: Instructions> Ifma<I> {
    /// In its low 52 bits, `value` less `quotient` times the prime.
    #[inline(always)]
    pub fn less_multiple(self, value: I::Vector, quotient: I::Vector) -> I::Vector {
        self.cpu.add_low(value, quotient, self.cpu.splat((1 << 52) - self.prime))
    }

    /// Reduces the low 52 bits of `value` to below twice the prime.
    #[inline(always)]
    pub fn below_twice(self, value: I::Vector) -> I::Vector {
        let cpu = self.cpu;
        self.less_multiple(value, cpu.add_high(cpu.splat(0), value, cpu.splat(self.one_quotient)))
    }

    #[inline(always)]
    pub fn cleared(self, value: I::Vector) -> I::Vector {
        self.cpu.and(value, self.cpu.splat(LOW_52_BITS))
    }

    #[inline(always)]
    pub fn shrink(self, value: I::Vector, bound: u64) -> I::Vector {
        self.cpu.min(value, self.cpu.sub(value, self.cpu.splat(bound)))
    }
}

// SAFETY: it holds an `Instructions`, which gives the same promise.
unsafe impl<I: Instructions> Lanes for Ifma<I> {
    const WIDTH: usize = I::Vector::WIDTH;
    type Words = I::Vector;
    /// The sums of the low halves and of the high halves.
    type Sum = (I::Vector, I::Vector);

    #[inline(always)]
    fn modulus(self) -> Modulus {
        Modulus(self.prime)
    }

    #[inline(always)]
    fn enabled(self, work: impl FnOnce()) {
        self.cpu.enabled(work);
    }

    /// High halves are below 2^46, and their sum must stay within 52 bits.
    fn capacity(self) -> usize {
        60
    }

    #[inline(always)]
    unsafe fn load(self, from: *const u64) -> I::Vector {
        // SAFETY: by the trait's contract.
        unsafe { I::Vector::load(from.cast()) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u64, words: I::Vector) {
        // SAFETY: by the trait's contract.
        unsafe { words.store(to.cast()) }
    }

    #[inline(always)]
    unsafe fn load_columns(self, from: *const u64, stride: usize) -> [I::Vector; 4] {
        unsafe { I::Vector::load_columns(from.cast(), stride) }
    }

    #[inline(always)]
    unsafe fn store_columns(self, vectors: [I::Vector; 4], to: *mut u64, stride: usize) {
        unsafe { I::Vector::store_columns(vectors, to.cast(), stride) }
    }

    #[inline(always)]
    fn splat(self, word: u64) -> I::Vector {
        self.cpu.splat(word)
    }

    #[inline(always)]
    fn zero(self) -> Self::Sum {
        (self.cpu.splat(0), self.cpu.splat(0))
    }

    #[inline(always)]
    fn add(self, (low, high): Self::Sum, words: I::Vector) -> Self::Sum {
        (self.cpu.add(low, words), high)
    }

    #[inline(always)]
    fn multiply_add(self, (low, high): Self::Sum, a: I::Vector, b: I::Vector) -> Self::Sum {
        (self.cpu.add_low(low, a, b), self.cpu.add_high(high, a, b))
    }

    #[inline(always)]
    fn joined(self, left: Self::Sum, right: Self::Sum) -> Self::Sum {
        (self.cpu.add(left.0, right.0), self.cpu.add(left.1, right.1))
    }

    /// Shoup's products of the high half by the radix and of the low half by one are each below
    /// twice the prime, and share their last step.
    #[inline(always)]
    fn reduce(self, (low, high): Self::Sum) -> I::Vector {
        let cpu = self.cpu;
        let high = cpu.add(high, cpu.above_52_bits(low));
        let quotient = cpu.add_high(cpu.splat(0), high, cpu.splat(self.radix_quotient));
        let quotient = cpu.add_high(quotient, low, cpu.splat(self.one_quotient));
        let whole = cpu.add_low(low, high, cpu.splat(self.radix));
        let rest = self.cleared(self.less_multiple(whole, quotient));
        self.shrink(self.shrink(rest, 2 * self.prime), self.prime)
    }

    /// A pass adds at most four words, which stay within 52 bits.
    #[inline(always)]
    fn reduce_addends(self, (low, _): Self::Sum) -> I::Vector {
        self.shrink(self.shrink(low, 2 * self.prime), self.prime)
    }

    #[inline(always)]
    fn position(index: usize) -> usize {
        transposed::<I::Vector>(index)
    }
}
