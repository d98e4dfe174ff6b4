//! Four doubles, in two NEON registers. There are 32 of those, so it has as many vectors as AVX2.

use super::{Vector, each};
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
    unsafe fn load_columns(from: *const f64, stride: usize) -> [Self; 4] {
        transpose(each!(4, |k| unsafe { Self::load(from.add(k * stride)) }))
    }

    #[inline(always)]
    unsafe fn store_columns(vectors: [Self; 4], to: *mut f64, stride: usize) {
        for (k, vector) in transpose(vectors).into_iter().enumerate() {
            unsafe { vector.store(to.add(k * stride)) }
        }
    }
}

#[inline(always)]
fn transpose([a, b, c, d]: [Neon; 4]) -> [Neon; 4] {
    each!(4, |k| {
        let (upper, lower) = (Neon([a.0[k / 2], c.0[k / 2]]), Neon([b.0[k / 2], d.0[k / 2]]));
        if k % 2 == 0 {
            halves!(vzip1q_f64(upper, lower))
        } else {
            halves!(vzip2q_f64(upper, lower))
        }
    })
}
