//! AVX-512 as Intel's manual defines it, a lane at a time, so that any processor can test the
//! kernels on eight doubles and those on 52-bit products.

use super::{Vector, transposed};
use crate::ring::kernels::ifma::{Instructions, LOW_52_BITS};

#[derive(Clone, Copy)]
pub(crate) struct Modelled([f64; 8]);

/// Calls keep the model's many copies quick to compile.
#[inline(never)]
fn lanewise([a, b, c]: [Modelled; 3], lane: fn(f64, f64, f64) -> f64) -> Modelled {
    Modelled(std::array::from_fn(|k| lane(a.0[k], b.0[k], c.0[k])))
}

#[inline(never)]
fn wordwise([a, b, c]: [Modelled; 3], lane: fn(u64, u64, u64) -> u64) -> Modelled {
    let word = |k: usize| lane(a.0[k].to_bits(), b.0[k].to_bits(), c.0[k].to_bits());
    Modelled(std::array::from_fn(|k| f64::from_bits(word(k))))
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl std::ops::$operator for Modelled {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                lanewise([self, other, other], |a, b, _| a.$method(b))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul);

// SAFETY: it uses no special instruction. Pointers are as the trait requires.
unsafe impl Vector for Modelled {
    const WIDTH: usize = 8;

    fn is_available() -> bool {
        true
    }

    unsafe fn enabled(work: impl FnOnce()) {
        work();
    }

    unsafe fn splat(value: f64) -> Self {
        Self([value; 8])
    }

    unsafe fn load(from: *const f64) -> Self {
        Self(unsafe { *from.cast() })
    }

    unsafe fn store(self, to: *mut f64) {
        unsafe { *to.cast() = self.0 }
    }

    fn mul_add(self, factor: Self, term: Self) -> Self {
        lanewise([self, factor, term], f64::mul_add)
    }

    fn mul_sub(self, factor: Self, term: Self) -> Self {
        lanewise([self, factor, term], |a, b, c| a.mul_add(b, -c))
    }

    fn sub_mul(self, left: Self, right: Self) -> Self {
        lanewise([self, left, right], |a, b, c| (-b).mul_add(c, a))
    }

    fn reversed(mut self) -> Self {
        self.0.reverse();
        self
    }

    unsafe fn splat_quads(from: *const f64, stride: usize) -> Self {
        Self(std::array::from_fn(|k| unsafe { *from.add(k / 4 * stride) }))
    }

    unsafe fn load_quads(from: *const f64) -> Self {
        Self(std::array::from_fn(|k| unsafe { *from.add(k / 4 * 16 + k % 4) }))
    }

    unsafe fn store_quads(self, to: *mut f64) {
        (0..8).for_each(|k| unsafe { *to.add(k / 4 * 16 + k % 4) = self.0[k] });
    }

    #[inline(never)]
    unsafe fn load_columns(from: *const f64, stride: usize) -> [Self; 4] {
        std::array::from_fn(|row| {
            Self(std::array::from_fn(|k| unsafe { *from.add(k * stride + row) }))
        })
    }

    #[inline(never)]
    unsafe fn store_columns(vectors: [Self; 4], to: *mut f64, stride: usize) {
        (0..32).for_each(|k| unsafe { *to.add(k % 8 * stride + k / 8) = vectors[k / 8].0[k % 8] });
    }

    #[inline(never)]
    unsafe fn load_transposed(from: *const f64) -> [Self; 4] {
        let at = |index| unsafe { *from.add(transposed::<Self>(index)) };
        std::array::from_fn(|vector| Self(std::array::from_fn(|k| at(8 * vector + k))))
    }

    #[inline(never)]
    unsafe fn store_transposed(vectors: [Self; 4], to: *mut f64) {
        (0..32).for_each(|k| unsafe { *to.add(transposed::<Self>(k)) = vectors[k / 8].0[k % 8] });
    }
}

#[derive(Clone, Copy)]
pub(crate) struct ModelledIfma;

fn product(a: u64, b: u64) -> u128 {
    u128::from(a & LOW_52_BITS) * u128::from(b & LOW_52_BITS)
}

// SAFETY: it uses no special instruction.
unsafe impl Instructions for ModelledIfma {
    type Vector = Modelled;

    fn splat(self, word: u64) -> Modelled {
        Modelled([f64::from_bits(word); 8])
    }
    fn add(self, a: Modelled, b: Modelled) -> Modelled {
        wordwise([a, b, b], |a, b, _| a.wrapping_add(b))
    }
    fn sub(self, a: Modelled, b: Modelled) -> Modelled {
        wordwise([a, b, b], |a, b, _| a.wrapping_sub(b))
    }
    fn and(self, a: Modelled, b: Modelled) -> Modelled {
        wordwise([a, b, b], |a, b, _| a & b)
    }
    fn min(self, a: Modelled, b: Modelled) -> Modelled {
        wordwise([a, b, b], |a, b, _| a.min(b))
    }
    fn above_52_bits(self, a: Modelled) -> Modelled {
        wordwise([a; 3], |a, _, _| a >> 52)
    }
    fn add_low(self, sum: Modelled, a: Modelled, b: Modelled) -> Modelled {
        wordwise([sum, a, b], |sum, a, b| sum.wrapping_add(product(a, b) as u64 & LOW_52_BITS))
    }
    fn add_high(self, sum: Modelled, a: Modelled, b: Modelled) -> Modelled {
        wordwise([sum, a, b], |sum, a, b| sum.wrapping_add((product(a, b) >> 52) as u64))
    }
    fn enabled(self, work: impl FnOnce()) {
        work();
    }
}
