//! What a transform does at the end where the coefficients are.
#![allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]

use super::passes::enabled;
use super::{Butterflies, Transform, Twiddle};
use crate::ring::kernels::vector::{Vector, each};

type Four<B> = [<B as Butterflies>::Vector; 4];

#[inline(always)]
fn twiddles<B: Butterflies>(arithmetic: B, stored: [f64; 2]) -> [Twiddle<B::Vector>; 4] {
    // SAFETY: `arithmetic` proves that the processor has the instructions.
    [arithmetic.completed(each!(2, |part| unsafe { B::Vector::splat(stored[part]) })); 4]
}

/// On the way back, a butterfly with zero is a product.
#[inline(always)]
fn times<B: Butterflies>(arithmetic: B, x: Four<B>, w: [Twiddle<B::Vector>; 4]) -> Four<B> {
    // SAFETY: `arithmetic` proves that the processor has the instructions.
    arithmetic.butterflies(x, [unsafe { B::Vector::splat(0.0) }; 4], w)[1]
}

/// From words to values, or on the way back to words times `factor`.
#[inline(always)]
fn converted<B: Butterflies>(
    arithmetic: B,
    x: Four<B>,
    factor: [Twiddle<B::Vector>; 4],
) -> Four<B> {
    if B::IS_FORWARD {
        return each!(4, |k| arithmetic.entered(x[k]));
    }
    let scaled = times(arithmetic, x, factor);
    each!(4, |k| arithmetic.finished(scaled[k]))
}

impl<B: Butterflies> Transform<B> {
    /// The lone halving that an odd number of them leaves over.
    pub(super) unsafe fn halve(&self, words: *mut f64) {
        let (arithmetic, half) = (self.arithmetic, self.dimension / 2);
        let stored = each!(2, |part| self.twiddles.tree[B::STORED_PARTS + part]);
        enabled!(arithmetic, {
            let (w, width) = (twiddles(arithmetic, stored), B::Vector::WIDTH);
            for step in 0..half / (4 * width) {
                let at = each!(4, |k| words.add((4 * step + k) * width));
                let x = each!(4, |k| B::Vector::load(at[k]));
                let y = each!(4, |k| B::Vector::load(at[k].add(half)));
                let [x, y] = arithmetic.butterflies(x, y, w);
                for k in 0..4 {
                    x[k].store(at[k]);
                    y[k].store(at[k].add(half));
                }
            }
        });
    }

    /// Only the way back has a `factor`.
    pub(super) unsafe fn copy(&self, from: *const f64, to: *mut f64, factor: u64) {
        let (arithmetic, length) = (self.arithmetic, self.dimension);
        let factor = arithmetic.stored(factor);
        enabled!(arithmetic, {
            let (factor, width) = (twiddles(arithmetic, factor), B::Vector::WIDTH);
            for step in 0..length / (4 * width) {
                let x = each!(4, |k| B::Vector::load(from.add((4 * step + k) * width)));
                let x = converted(arithmetic, x, factor);
                for k in 0..4 {
                    x[k].store(to.add((4 * step + k) * width));
                }
            }
        });
    }

    /// Replaces `x_j` by `x_j - i x_(N-j)`, or on the way back by `(x_j + i x_(N-j)) factor`.
    pub(super) unsafe fn fold(&self, from: *const f64, to: *mut f64, factor: u64) {
        let (arithmetic, modulus, length) =
            (self.arithmetic, self.arithmetic.modulus(), self.dimension);
        let [own, mirrored, twice] =
            [1, self.i, 2].map(|by| arithmetic.stored(modulus.mul(by, factor)));
        enabled!(arithmetic, {
            // The constant term has no mirror image, so the inverse counts it twice.
            let constant =
                converted(arithmetic, [B::Vector::splat(*from); 4], twiddles(arithmetic, twice));
            let mut copies = [0.0; 8];
            constant[0].store(copies[..B::Vector::WIDTH].as_mut_ptr());
            *to = copies[0];

            let (own, mirrored) = (twiddles(arithmetic, own), twiddles(arithmetic, mirrored));
            let width = B::Vector::WIDTH;
            // The last step holds the middle word at both ends, and writes the same value twice.
            for step in 0..length / (4 * width) {
                let low = 1 + step * 2 * width;
                let high = length + 1 - width - low;
                let at = [low, low + width, high - width, high];
                let x = each!(4, |k| arithmetic.entered(B::Vector::load(from.add(at[k]))));
                let y = each!(4, |k| x[3 - k].reversed());
                let folded = if B::IS_FORWARD {
                    arithmetic.butterflies(x, y, mirrored)[0]
                } else {
                    let (x, y) = (times(arithmetic, x, own), times(arithmetic, y, mirrored));
                    let [sums, _] = arithmetic.butterflies(x, y, own);
                    each!(4, |k| arithmetic.finished(sums[k]))
                };
                for k in 0..4 {
                    folded[k].store(to.add(at[k]));
                }
            }
        });
    }
}
