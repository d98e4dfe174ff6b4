//! The instructions themselves: what the vectorized kernels need of a processor.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512f;
#[cfg(target_arch = "x86_64")]
mod avx512ifma;
#[cfg(test)]
pub(super) mod modelled;
#[cfg(target_arch = "aarch64")]
mod neon;

#[cfg(target_arch = "aarch64")]
pub(super) use neon::Neon;
use std::ops::{Add, Mul, Sub};
#[cfg(target_arch = "x86_64")]
pub(super) use {avx2::Four, avx512f::Eight, avx512ifma::Avx512Ifma};

/// Doubles side by side, in *quads* of four. Whatever only moves them keeps their bits, so it
/// serves for integers too.
///
/// # Safety
/// A value exists only on a processor that has the instructions. So every unsafe function here
/// needs `is_available`, besides pointers that are valid for what it reads or writes.
pub(crate) unsafe trait Vector:
    'static + Copy + Send + Sync + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self>
{
    const WIDTH: usize;

    fn is_available() -> bool;
    /// Runs `work` where the compiler may use the instructions.
    unsafe fn enabled(work: impl FnOnce());

    unsafe fn splat(value: f64) -> Self;
    unsafe fn load(from: *const f64) -> Self;
    unsafe fn store(self, to: *mut f64);

    /// `self * factor + term`, rounded once, as the next two are.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// `self * factor - term`.
    fn mul_sub(self, factor: Self, term: Self) -> Self;
    /// `self - left * right`.
    fn sub_mul(self, left: Self, right: Self) -> Self;
    fn reversed(self) -> Self;

    /// Fills each quad with one double. Those lie `stride` apart.
    unsafe fn splat_quads(from: *const f64, stride: usize) -> Self;
    /// Quads that lie sixteen doubles apart.
    unsafe fn load_quads(from: *const f64) -> Self;
    unsafe fn store_quads(self, to: *mut f64);
    /// Four doubles for each lane, as four vectors. The lanes' doubles lie `stride` apart.
    unsafe fn load_columns(from: *const f64, stride: usize) -> [Self; 4];
    unsafe fn store_columns(vectors: [Self; 4], to: *mut f64, stride: usize);

    /// Four vectors, with each four-by-four square of their quads transposed. With one quad to a
    /// vector, those are columns.
    #[inline(always)]
    unsafe fn load_transposed(from: *const f64) -> [Self; 4] {
        unsafe { Self::load_columns(from, 4) }
    }

    #[inline(always)]
    unsafe fn store_transposed(vectors: [Self; 4], to: *mut f64) {
        unsafe { Self::store_columns(vectors, to, 4) }
    }
}

/// Where `load_transposed` puts the double at `index`.
#[inline(always)]
pub(super) fn transposed<V: Vector>(index: usize) -> usize {
    let (vector, lane) = (index / V::WIDTH % 4, index % 4);
    index - vector * V::WIDTH - lane + lane * V::WIDTH + vector
}

/// An array by its index, without a closure that might not be inlined.
macro_rules! each {
    (2, |$k:ident| $value:expr) => { each!([0, 1], |$k| $value) };
    (4, |$k:ident| $value:expr) => { each!([0, 1, 2, 3], |$k| $value) };
    ([$($index:literal),*], |$k:ident| $value:expr) => {
        [$({ let $k: usize = $index; $value }),*]
    };
}
pub(super) use each;

/// Implements arithmetic operators for a vector, by one intrinsic each.
#[cfg(target_arch = "x86_64")]
macro_rules! operators {
    ($vector:ty: $($operator:ident $method:ident $intrinsic:ident),*) => {$(
        impl std::ops::$operator for $vector {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                // SAFETY: `self` proves that the processor has the instruction.
                Self(unsafe { $intrinsic(self.0, other.0) })
            }
        }
    )*};
}
#[cfg(target_arch = "x86_64")]
use operators;
