//! Four doubles, in AVX2 with FMA.

use super::{Vector, operators};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub(crate) struct Four(__m256d);

operators!(Four: Add add _mm256_add_pd, Sub sub _mm256_sub_pd, Mul mul _mm256_mul_pd);

#[target_feature(enable = "avx2,fma")]
fn with_avx2(work: impl FnOnce()) {
    work();
}

// SAFETY: only the unsafe functions make a value from nothing. Each block below relies on a value,
// or on its function's contract.
unsafe impl Vector for Four {
    const WIDTH: usize = 4;

    fn is_available() -> bool {
        is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")
    }

    #[inline(always)]
    unsafe fn enabled(work: impl FnOnce()) {
        unsafe { with_avx2(work) }
    }

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        Self(unsafe { _mm256_set1_pd(value) })
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        Self(unsafe { _mm256_loadu_pd(from) })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        unsafe { _mm256_storeu_pd(to, self.0) }
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(unsafe { _mm256_fmadd_pd(self.0, factor.0, term.0) })
    }

    #[inline(always)]
    fn mul_sub(self, factor: Self, term: Self) -> Self {
        Self(unsafe { _mm256_fmsub_pd(self.0, factor.0, term.0) })
    }

    #[inline(always)]
    fn sub_mul(self, left: Self, right: Self) -> Self {
        Self(unsafe { _mm256_fnmadd_pd(left.0, right.0, self.0) })
    }

    #[inline(always)]
    fn reversed(self) -> Self {
        Self(unsafe { _mm256_permute4x64_pd::<0b00_01_10_11>(self.0) })
    }

    #[inline(always)]
    unsafe fn splat_quads(from: *const f64, _stride: usize) -> Self {
        unsafe { Self::splat(*from) }
    }

    #[inline(always)]
    unsafe fn load_quads(from: *const f64) -> Self {
        unsafe { Self::load(from) }
    }

    #[inline(always)]
    unsafe fn store_quads(self, to: *mut f64) {
        unsafe { self.store(to) }
    }

    /// Loads of half a vector spare the slow shuffles between halves.
    #[inline(always)]
    unsafe fn load_columns(from: *const f64, stride: usize) -> [Self; 4] {
        unsafe {
            let a = _mm256_loadu2_m128d(from.add(2 * stride), from);
            let b = _mm256_loadu2_m128d(from.add(3 * stride), from.add(stride));
            let c = _mm256_loadu2_m128d(from.add(2 * stride + 2), from.add(2));
            let d = _mm256_loadu2_m128d(from.add(3 * stride + 2), from.add(stride + 2));
            [
                Self(_mm256_unpacklo_pd(a, b)),
                Self(_mm256_unpackhi_pd(a, b)),
                Self(_mm256_unpacklo_pd(c, d)),
                Self(_mm256_unpackhi_pd(c, d)),
            ]
        }
    }

    #[inline(always)]
    unsafe fn store_columns(
        [Self(a), Self(b), Self(c), Self(d)]: [Self; 4],
        to: *mut f64,
        stride: usize,
    ) {
        unsafe {
            _mm256_storeu2_m128d(to.add(2 * stride), to, _mm256_unpacklo_pd(a, b));
            _mm256_storeu2_m128d(to.add(3 * stride), to.add(stride), _mm256_unpackhi_pd(a, b));
            _mm256_storeu2_m128d(to.add(2 * stride + 2), to.add(2), _mm256_unpacklo_pd(c, d));
            _mm256_storeu2_m128d(
                to.add(3 * stride + 2),
                to.add(stride + 2),
                _mm256_unpackhi_pd(c, d),
            );
        }
    }
}
