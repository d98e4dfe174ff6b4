//! The AVX-512 instructions behind the 52-bit kernels, one intrinsic each.

use super::ifma::{self, Ifma, Instructions};
use super::integer::{Integer, Transform};
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub(super) struct Avx512(());

pub(super) fn is_available() -> bool {
    is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512ifma")
}

pub(super) fn kernels(transform: Transform) -> Integer<Ifma<Avx512>> {
    assert!(is_available());
    ifma::kernels(Avx512(()), transform)
}

#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
fn with_avx512(work: impl FnOnce()) {
    work();
}

macro_rules! instructions {
    ($($name:ident($($operand:ident: $type:ty),*) = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $($operand: $type),*) -> __m512i {
            // SAFETY: `self` proves that the processor has the instruction.
            unsafe { $body }
        }
    )*};
}

// SAFETY: `kernels` makes the only value, after checking the processor.
unsafe impl Instructions for Avx512 {
    type Vector = __m512i;

    instructions! {
        splat(word: u64) = _mm512_set1_epi64(word as i64);
        add(a: __m512i, b: __m512i) = _mm512_add_epi64(a, b);
        sub(a: __m512i, b: __m512i) = _mm512_sub_epi64(a, b);
        and(a: __m512i, b: __m512i) = _mm512_and_si512(a, b);
        min(a: __m512i, b: __m512i) = _mm512_min_epu64(a, b);
        above_52_bits(a: __m512i) = _mm512_srli_epi64::<52>(a);
        add_low(sum: __m512i, a: __m512i, b: __m512i) = _mm512_madd52lo_epu64(sum, a, b);
        add_high(sum: __m512i, a: __m512i, b: __m512i) = _mm512_madd52hi_epu64(sum, a, b);
        reversed(a: __m512i) = _mm512_permutexvar_epi64(_mm512_setr_epi64(7, 6, 5, 4, 3, 2, 1, 0), a);
    }

    #[inline(always)]
    fn prefetch(self, address: *const u64) {
        // SAFETY: a prefetch never faults, whatever the address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
    }

    #[inline(always)]
    fn enabled(self, work: impl FnOnce()) {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { with_avx512(work) }
    }
}
