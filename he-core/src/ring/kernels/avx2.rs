//! Kernels on doubles. AVX2 has no wide integer product, but a fused multiply-add recovers what
//! a product's rounding lost, so residues below 2^49 multiply exactly.
//!
//! A word is a whole number of magnitude at most half the prime and a hair, as a double.

use super::avx2_ntt::Transform;
use super::sums::{self, Lanes};
use super::{Kernels, ROUNDER, Terms};
use crate::ring::modulus::Modulus;
use std::arch::x86_64::*;

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")
}

/// Arithmetic modulo one prime, on four doubles. A value proves that the processor has AVX2.
#[derive(Clone, Copy)]
pub(super) struct Doubles {
    pub prime: f64,
    pub inverse: f64,
    /// A sum starts at this large number, which rounds every product to the same power of two.
    anchor: f64,
    capacity: usize,
}

impl Doubles {
    fn new(modulus: Modulus) -> Self {
        assert!(is_available());
        // Products are below 2^(bits + 47). Their rounded parts must stay within the anchor's
        // binade, and what rounding left, below 2^(unit - 1) each, within 2^52.
        let unit = (modulus.bits() + 50) / 2;
        let capacity = (1 << (unit + 4 - modulus.bits()).min(53 - unit)) - 1;
        let prime = modulus.0 as f64;
        Self { prime, inverse: 1.0 / prime, anchor: ROUNDER * 2f64.powi(unit as i32), capacity }
    }

    /// The whole number nearest to `value` over the prime, if that is below 2^51.
    #[inline(always)]
    pub fn quotient(self, value: __m256d) -> __m256d {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe {
            let rounder = _mm256_set1_pd(ROUNDER);
            _mm256_sub_pd(_mm256_fmadd_pd(value, _mm256_set1_pd(self.inverse), rounder), rounder)
        }
    }

    /// The same for a product. It need not wait for the product, and a loop divides `w` once.
    #[inline(always)]
    pub fn quotient_of_product(self, x: __m256d, w: __m256d) -> __m256d {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe {
            let rounder = _mm256_set1_pd(ROUNDER);
            let share = _mm256_mul_pd(w, _mm256_set1_pd(self.inverse));
            _mm256_sub_pd(_mm256_fmadd_pd(x, share, rounder), rounder)
        }
    }

    #[inline(always)]
    pub fn remainder(self, value: __m256d, quotient: __m256d) -> __m256d {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { _mm256_fnmadd_pd(quotient, _mm256_set1_pd(self.prime), value) }
    }

    #[inline(always)]
    pub fn centered(self, value: __m256d) -> __m256d {
        self.remainder(value, self.quotient(value))
    }
}

// SAFETY: `Doubles::new` checks the processor, which is all that the blocks below rely on.
unsafe impl Lanes for Doubles {
    const WIDTH: usize = 4;
    type Words = __m256d;
    /// The anchor plus the rounded products, and the sum of what their rounding left.
    type Sum = (__m256d, __m256d);

    fn capacity(self) -> usize {
        self.capacity
    }

    #[inline(always)]
    unsafe fn load(self, from: *const u64) -> __m256d {
        unsafe { _mm256_loadu_pd(from.cast()) }
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut u64, words: __m256d) {
        unsafe { _mm256_storeu_pd(to.cast(), words) }
    }

    #[inline(always)]
    fn prefetch(self, address: *const u64) {
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    #[inline(always)]
    fn splat(self, word: u64) -> __m256d {
        unsafe { _mm256_set1_pd(f64::from_bits(word)) }
    }

    #[inline(always)]
    fn zero(self) -> Self::Sum {
        unsafe { (_mm256_set1_pd(self.anchor), _mm256_setzero_pd()) }
    }

    #[inline(always)]
    fn add(self, (high, low): Self::Sum, words: __m256d) -> Self::Sum {
        unsafe { (high, _mm256_add_pd(low, words)) }
    }

    #[inline(always)]
    fn multiply_add(self, (high, low): Self::Sum, left: __m256d, right: __m256d) -> Self::Sum {
        unsafe {
            let next = _mm256_fmadd_pd(left, right, high);
            (next, _mm256_add_pd(low, _mm256_fmadd_pd(left, right, _mm256_sub_pd(high, next))))
        }
    }

    #[inline(always)]
    fn reduce(self, (high, low): Self::Sum) -> __m256d {
        unsafe {
            let high = _mm256_sub_pd(high, _mm256_set1_pd(self.anchor));
            self.centered(_mm256_add_pd(self.centered(high), low))
        }
    }

    #[inline(always)]
    fn reduce_addends(self, (_, low): Self::Sum) -> __m256d {
        self.centered(low)
    }
}

pub(super) struct Avx2 {
    modulus: Modulus,
    lanes: Doubles,
    transform: Transform,
}

impl Avx2 {
    pub fn new(modulus: Modulus, dimension: usize, root: u64) -> Self {
        let lanes = Doubles::new(modulus);
        Self { modulus, lanes, transform: Transform::new(lanes, modulus, dimension, root) }
    }

    #[inline(always)]
    fn enabled(&self, work: impl FnOnce()) {
        #[target_feature(enable = "avx2,fma")]
        fn with_avx2(work: impl FnOnce()) {
            work();
        }
        // SAFETY: `self.lanes` proves that the processor has the instructions.
        unsafe { with_avx2(work) }
    }
}

impl Kernels for Avx2 {
    fn encode(&self, residues: &mut [u64]) {
        let modulus = self.modulus;
        self.enabled(
            #[inline(always)]
            || {
                for word in residues {
                    let shifted = ROUNDER.to_bits().wrapping_add_signed(modulus.centered(*word));
                    *word = (f64::from_bits(shifted) - ROUNDER).to_bits();
                }
            },
        );
    }

    fn decode(&self, words: &mut [u64]) {
        let prime = self.lanes.prime;
        self.enabled(
            #[inline(always)]
            || {
                for word in words {
                    let value = f64::from_bits(*word);
                    let residue = value + if value < 0.0 { prime } else { 0.0 };
                    *word = (residue + ROUNDER).to_bits() - ROUNDER.to_bits();
                }
            },
        );
    }

    /// The transform leaves every sixteen words transposed, which saves it a shuffle.
    fn position(&self, index: usize) -> usize {
        index & !15 | (index & 3) << 2 | index >> 2 & 3
    }

    fn lift(&self, integers: &[f64], words: &mut [u64]) {
        let Doubles { prime, inverse, .. } = self.lanes;
        self.enabled(
            #[inline(always)]
            || {
                for (word, integer) in words.iter_mut().zip(integers) {
                    let quotient = integer.mul_add(inverse, ROUNDER) - ROUNDER;
                    *word = quotient.mul_add(-prime, *integer).to_bits();
                }
            },
        );
    }

    fn forward(&self, words: &mut [u64]) {
        // SAFETY: `self.lanes` proves that the processor has the instructions.
        unsafe { self.transform.forward(bytemuck::cast_slice_mut(words)) }
    }

    fn inverse(&self, evaluations: &[u64], factor: u64, coefficients: &mut [u64]) {
        let (from, to) =
            (bytemuck::cast_slice(evaluations), bytemuck::cast_slice_mut(coefficients));
        // SAFETY: `self.lanes` proves that the processor has the instructions.
        unsafe { self.transform.inverse(from, factor, to) }
    }

    fn sum(&self, outputs: &mut [&mut [u64]], terms: &Terms<'_>, offset: usize) {
        self.enabled(
            #[inline(always)]
            || sums::sum(self.lanes, outputs, terms, offset),
        );
    }

    fn add_fractions(&self, words: &[u64], fractions: &mut [f64]) {
        let inverse = self.lanes.inverse;
        self.enabled(
            #[inline(always)]
            || {
                for (fraction, word) in fractions.iter_mut().zip(words) {
                    *fraction = f64::from_bits(*word).mul_add(inverse, *fraction);
                }
            },
        );
    }

    fn round(&self, fractions: &[f64], words: &mut [u64]) {
        for (word, fraction) in words.iter_mut().zip(fractions) {
            *word = (fraction + ROUNDER - ROUNDER).to_bits();
        }
    }
}
