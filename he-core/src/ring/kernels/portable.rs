//! One word at a time, in 128-bit integers: the reference for the other instruction sets.

use super::lanes::Lanes;
use super::portable_transform::Twisted;
use super::set::Set;
use super::tiles::Whole;
use super::{Form, Kernels};
use crate::Result;
use crate::ring::modulus::{Modulus, Multiplier};

#[derive(Clone, Copy)]
pub(super) struct Scalar {
    modulus: Modulus,
    one: Multiplier,
    two_to_the_64: Multiplier,
}

pub(super) fn kernels(form: Form, modulus: Modulus, dimension: usize) -> Result<Box<dyn Kernels>> {
    let (one, two_to_the_64) = (modulus.multiplier(1), modulus.multiplier(modulus.pow(2, 64)));
    let lanes = Scalar { modulus, one, two_to_the_64 };
    let [forward, inverse] = Twisted::both(lanes, form, dimension)?.map(Box::new);
    Ok(Box::new(Set::new(lanes, Whole, forward, inverse)))
}

// SAFETY: it uses no special instruction.
unsafe impl Lanes for Scalar {
    const WIDTH: usize = 1;
    type Words = u64;
    type Sum = u128;

    #[inline]
    fn modulus(self) -> Modulus {
        self.modulus
    }

    #[inline]
    fn enabled(self, work: impl FnOnce()) {
        work();
    }

    #[inline]
    fn capacity(self) -> usize {
        1 << 10
    }

    #[inline]
    unsafe fn load(self, from: *const u64) -> u64 {
        // SAFETY: by the trait's contract.
        unsafe { *from }
    }

    #[inline]
    unsafe fn store(self, to: *mut u64, word: u64) {
        // SAFETY: by the trait's contract.
        unsafe { *to = word }
    }

    #[inline]
    unsafe fn load_columns(self, from: *const u64, _stride: usize) -> [u64; 4] {
        // SAFETY: by the trait's contract.
        unsafe { *from.cast() }
    }

    #[inline]
    unsafe fn store_columns(self, words: [u64; 4], to: *mut u64, _stride: usize) {
        // SAFETY: by the trait's contract.
        unsafe { *to.cast() = words }
    }

    #[inline]
    fn splat(self, word: u64) -> u64 {
        word
    }

    #[inline]
    fn zero(self) -> u128 {
        0
    }

    #[inline]
    fn add(self, sum: u128, word: u64) -> u128 {
        sum + u128::from(word)
    }

    #[inline]
    fn multiply_add(self, sum: u128, left: u64, right: u64) -> u128 {
        sum + u128::from(left) * u128::from(right)
    }

    #[inline]
    fn joined(self, left: u128, right: u128) -> u128 {
        left + right
    }

    #[inline]
    fn reduce(self, sum: u128) -> u64 {
        let high = self.modulus.times((sum >> 64) as u64, self.two_to_the_64);
        self.modulus.shrink(high + self.reduce_addends(sum))
    }

    #[inline]
    fn reduce_addends(self, sum: u128) -> u64 {
        self.modulus.times(sum as u64, self.one)
    }

    #[inline]
    fn position(index: usize) -> usize {
        index
    }
}
