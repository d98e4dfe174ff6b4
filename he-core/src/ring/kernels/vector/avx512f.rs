//! Eight doubles, for processors that have AVX-512 but not its integer products.

use super::{Vector, each, operators};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub(crate) struct Eight(pub(super) __m512d);

operators!(Eight: Add add _mm512_add_pd, Sub sub _mm512_sub_pd, Mul mul _mm512_mul_pd);

#[target_feature(enable = "avx512f")]
fn with_avx512f(work: impl FnOnce()) {
    work();
}

#[inline(always)]
fn transpose([Eight(a), Eight(b), Eight(c), Eight(d)]: [Eight; 4]) -> [Eight; 4] {
    // SAFETY: the vectors prove that the processor has the instructions.
    unsafe {
        let fronts = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13);
        let backs = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
        let even = (_mm512_unpacklo_pd(a, b), _mm512_unpacklo_pd(c, d));
        let odd = (_mm512_unpackhi_pd(a, b), _mm512_unpackhi_pd(c, d));
        [
            Eight(_mm512_permutex2var_pd(even.0, fronts, even.1)),
            Eight(_mm512_permutex2var_pd(odd.0, fronts, odd.1)),
            Eight(_mm512_permutex2var_pd(even.0, backs, even.1)),
            Eight(_mm512_permutex2var_pd(odd.0, backs, odd.1)),
        ]
    }
}

// Both need the instructions, and two quads that lie `distance` apart.
impl Eight {
    #[inline(always)]
    unsafe fn load_apart(from: *const f64, distance: usize) -> Self {
        Self(unsafe {
            let low = _mm512_castpd256_pd512(_mm256_loadu_pd(from));
            _mm512_insertf64x4::<1>(low, _mm256_loadu_pd(from.add(distance)))
        })
    }

    #[inline(always)]
    unsafe fn store_apart(self, to: *mut f64, distance: usize) {
        unsafe {
            _mm256_storeu_pd(to, _mm512_castpd512_pd256(self.0));
            _mm256_storeu_pd(to.add(distance), _mm512_extractf64x4_pd::<1>(self.0));
        }
    }
}

// SAFETY: only the unsafe functions make a value from nothing. Each block below relies on a value,
// or on its function's contract.
unsafe impl Vector for Eight {
    const WIDTH: usize = 8;

    fn is_available() -> bool {
        is_x86_feature_detected!("avx512f")
    }

    #[inline(always)]
    unsafe fn enabled(work: impl FnOnce()) {
        unsafe { with_avx512f(work) }
    }

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        Self(unsafe { _mm512_set1_pd(value) })
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        Self(unsafe { _mm512_loadu_pd(from) })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        unsafe { _mm512_storeu_pd(to, self.0) }
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(unsafe { _mm512_fmadd_pd(self.0, factor.0, term.0) })
    }

    #[inline(always)]
    fn mul_sub(self, factor: Self, term: Self) -> Self {
        Self(unsafe { _mm512_fmsub_pd(self.0, factor.0, term.0) })
    }

    #[inline(always)]
    fn sub_mul(self, left: Self, right: Self) -> Self {
        Self(unsafe { _mm512_fnmadd_pd(left.0, right.0, self.0) })
    }

    #[inline(always)]
    fn reversed(self) -> Self {
        Self(unsafe { _mm512_permutexvar_pd(_mm512_setr_epi64(7, 6, 5, 4, 3, 2, 1, 0), self.0) })
    }

    #[inline(always)]
    unsafe fn splat_quads(from: *const f64, stride: usize) -> Self {
        Self(unsafe {
            _mm512_mask_blend_pd(0xf0, _mm512_set1_pd(*from), _mm512_set1_pd(*from.add(stride)))
        })
    }

    #[inline(always)]
    unsafe fn load_quads(from: *const f64) -> Self {
        unsafe { Self::load_apart(from, 16) }
    }

    #[inline(always)]
    unsafe fn store_quads(self, to: *mut f64) {
        unsafe { self.store_apart(to, 16) }
    }

    #[inline(always)]
    unsafe fn load_columns(from: *const f64, stride: usize) -> [Self; 4] {
        transpose(each!(4, |k| unsafe { Self::load_apart(from.add(k * stride), 4 * stride) }))
    }

    #[inline(always)]
    unsafe fn store_columns(vectors: [Self; 4], to: *mut f64, stride: usize) {
        for (k, vector) in transpose(vectors).into_iter().enumerate() {
            unsafe { vector.store_apart(to.add(k * stride), 4 * stride) }
        }
    }

    #[inline(always)]
    unsafe fn load_transposed(from: *const f64) -> [Self; 4] {
        transpose(unsafe {
            [
                Self::load(from),
                Self::load(from.add(8)),
                Self::load(from.add(16)),
                Self::load(from.add(24)),
            ]
        })
    }

    #[inline(always)]
    unsafe fn store_transposed(vectors: [Self; 4], to: *mut f64) {
        for (index, vector) in transpose(vectors).into_iter().enumerate() {
            unsafe { vector.store(to.add(8 * index)) }
        }
    }
}
