//! One word at a time, in 128-bit integers: the reference for the other instruction sets.

use super::integer::{Integer, IntegerLanes, Transform};
use super::sums::Lanes;
use crate::ring::modulus::{Modulus, Multiplier};

#[derive(Clone, Copy)]
pub(super) struct Scalar {
    modulus: Modulus,
    one: Multiplier,
    two_to_the_64: Multiplier,
}

pub(super) fn kernels(transform: Transform) -> Integer<Scalar> {
    let modulus = transform.modulus;
    let (one, two_to_the_64) = (modulus.multiplier(1), modulus.multiplier(modulus.pow(2, 64)));
    Integer { lanes: Scalar { modulus, one, two_to_the_64 }, transform }
}

// SAFETY: it uses no special instruction.
unsafe impl Lanes for Scalar {
    const WIDTH: usize = 1;
    type Words = u64;
    type Sum = u128;

    fn capacity(self) -> usize {
        1 << 10
    }

    unsafe fn load(self, from: *const u64) -> u64 {
        // SAFETY: by the trait's contract.
        unsafe { *from }
    }

    unsafe fn store(self, to: *mut u64, word: u64) {
        // SAFETY: by the trait's contract.
        unsafe { *to = word }
    }

    fn splat(self, word: u64) -> u64 {
        word
    }

    fn zero(self) -> u128 {
        0
    }

    fn add(self, sum: u128, word: u64) -> u128 {
        sum + u128::from(word)
    }

    fn multiply_add(self, sum: u128, left: u64, right: u64) -> u128 {
        sum + u128::from(left) * u128::from(right)
    }

    fn reduce(self, sum: u128) -> u64 {
        let high = self.modulus.times((sum >> 64) as u64, self.two_to_the_64);
        self.modulus.shrink(high + self.reduce_addends(sum))
    }

    fn reduce_addends(self, sum: u128) -> u64 {
        self.modulus.times(sum as u64, self.one)
    }
}

impl IntegerLanes for Scalar {
    fn reversed(self, word: u64) -> u64 {
        word
    }

    fn enabled(self, work: impl FnOnce()) {
        work();
    }
}
