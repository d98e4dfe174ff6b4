//! Four doubles, in two NEON registers. There are 32 of those, so it has as many vectors as AVX2.

use super::Vector;
use std::arch::aarch64::*;

#[derive(Clone, Copy)]
pub(crate) struct Neon([float64x2_t; 2]);

/// An intrinsic on both halves of its operands.
macro_rules! halves {
    ($intrinsic:ident($($operand:expr),*)) => {
        // SAFETY: every 64-bit Arm processor has the instruction.
        unsafe { Neon([$intrinsic($($operand.0[0]),*), $intrinsic($($operand.0[1]),*)]) }
    };
}

macro_rules! operators {
    ($($operator:ident $method:ident $intrinsic:ident),*) => {$(
        impl std::ops::$operator for Neon {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                halves!($intrinsic(self, other))
            }
        }
    )*};
}

operators!(Add add vaddq_f64, Sub sub vsubq_f64, Mul mul vmulq_f64);

// SAFETY: every 64-bit Arm processor has the instructions. Pointers are as the trait requires.
unsafe impl Vector for Neon {
    const WIDTH: usize = 4;

    fn is_available() -> bool {
        true
    }

    #[inline(always)]
    unsafe fn enabled(work: impl FnOnce()) {
        work();
    }

    #[inline(always)]
    unsafe fn splat(value: f64) -> Self {
        Self([unsafe { vdupq_n_f64(value) }; 2])
    }

    #[inline(always)]
    unsafe fn load(from: *const f64) -> Self {
        Self(unsafe { [vld1q_f64(from), vld1q_f64(from.add(2))] })
    }

    #[inline(always)]
    unsafe fn store(self, to: *mut f64) {
        unsafe {
            vst1q_f64(to, self.0[0]);
            vst1q_f64(to.add(2), self.0[1]);
        }
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        halves!(vfmaq_f64(term, self, factor))
    }

    #[inline(always)]
    fn mul_sub(self, factor: Self, term: Self) -> Self {
        self.mul_add(factor, halves!(vnegq_f64(term)))
    }

    #[inline(always)]
    fn sub_mul(self, left: Self, right: Self) -> Self {
        halves!(vfmsq_f64(self, left, right))
    }

    #[inline(always)]
    fn reversed(self) -> Self {
        let [low, high] = self.0;
        Self(unsafe { [vextq_f64::<1>(high, high), vextq_f64::<1>(low, low)] })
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

    #[inline(always)]
    unsafe fn load_transposed(from: *const f64) -> [Self; 4] {
        let (low, high) = unsafe { (vld4q_f64(from), vld4q_f64(from.add(8))) };
        [[low.0, high.0], [low.1, high.1], [low.2, high.2], [low.3, high.3]].map(Self)
    }

    #[inline(always)]
    unsafe fn store_transposed([Self(a), Self(b), Self(c), Self(d)]: [Self; 4], to: *mut f64) {
        unsafe {
            vst4q_f64(to, float64x2x4_t(a[0], b[0], c[0], d[0]));
            vst4q_f64(to.add(8), float64x2x4_t(a[1], b[1], c[1], d[1]));
        }
    }
}
