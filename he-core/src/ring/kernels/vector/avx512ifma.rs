//! The AVX-512 instructions behind the 52-bit kernels, one intrinsic each.

use super::Eight;
use crate::ring::kernels::ifma::Instructions;
use std::arch::x86_64::*;

#[derive(Clone, Copy)]
pub(crate) struct Avx512Ifma(());

impl Avx512Ifma {
    pub fn detect() -> Option<Self> {
        let is_available = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512ifma");
        is_available.then_some(Self(()))
    }
}

#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
fn with_avx512(work: impl FnOnce()) {
    work();
}

macro_rules! instructions {
    ($($name:ident($($operand:ident),*) = $intrinsic:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $($operand: Eight),*) -> Eight {
            // SAFETY: `self` proves that the processor has the instruction.
            Eight(unsafe { _mm512_castsi512_pd($intrinsic($(_mm512_castpd_si512($operand.0)),*)) })
        }
    )*};
}

// SAFETY: `detect` makes the only value, after checking the processor.
unsafe impl Instructions for Avx512Ifma {
    type Vector = Eight;

    instructions! {
        add(a, b) = _mm512_add_epi64;
        sub(a, b) = _mm512_sub_epi64;
        and(a, b) = _mm512_and_si512;
        min(a, b) = _mm512_min_epu64;
        above_52_bits(a) = _mm512_srli_epi64::<52>;
        add_low(sum, a, b) = _mm512_madd52lo_epu64;
        add_high(sum, a, b) = _mm512_madd52hi_epu64;
    }

    #[inline(always)]
    fn splat(self, word: u64) -> Eight {
        // SAFETY: `self` proves that the processor has the instruction.
        Eight(unsafe { _mm512_castsi512_pd(_mm512_set1_epi64(word as i64)) })
    }

    #[inline(always)]
    fn enabled(self, work: impl FnOnce()) {
        // SAFETY: `self` proves that the processor has the instructions.
        unsafe { with_avx512(work) }
    }
}
