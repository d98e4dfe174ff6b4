//! The passes of a transform, of two halvings each.
#![allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]

use super::{Butterflies, Transform, Twiddle};
use crate::ring::kernels::Upcoming;
use crate::ring::kernels::lanes::LINE_WORDS;
use crate::ring::kernels::prefetch::prefetch;
use crate::ring::kernels::vector::{Vector, each};

/// The twiddles of the last pass are as many as the words, and are fetched so far ahead.
const TWIDDLES_AHEAD: usize = 384;

/// Two vectors that go through each step together, to hide each other's latency.
type Pair<V> = [V; 2];

/// Compiles an unsafe block for the instructions of `$arithmetic`.
macro_rules! enabled {
    ($arithmetic:expr, $body:block) => {
        $arithmetic.enabled(
            #[inline(always)]
            move || unsafe { $body },
        )
    };
}
pub(super) use enabled;

/// A twiddle from its stored parts.
macro_rules! twiddle {
    ($arithmetic:expr, |$part:ident| $stored:expr) => {
        $arithmetic.completed(each!(2, |$part| {
            let $part = $part.min(B::STORED_PARTS - 1);
            $stored
        }))
    };
}

/// Two halvings, or their undoing, on the four quarters of a block.
#[inline(always)]
fn two_halvings<B: Butterflies, const SHRINK: bool>(
    arithmetic: B,
    [a, b, c, d]: [Pair<B::Vector>; 4],
    [whole, left, right]: [Pair<Twiddle<B::Vector>>; 3],
) -> [Pair<B::Vector>; 4] {
    macro_rules! halving {
        ($x:expr, $y:expr, $w:expr) => {{
            let (x, y, w) = ($x, $y, $w);
            let [x, y] = arithmetic.butterflies(
                each!(4, |k| x[k / 2][k % 2]),
                each!(4, |k| y[k / 2][k % 2]),
                each!(4, |k| w[k / 2][k % 2]),
            );
            ([[x[0], x[1]], [x[2], x[3]]], [[y[0], y[1]], [y[2], y[3]]])
        }};
    }
    macro_rules! shrunk {
        ($pair:expr, $if:expr) => {
            if $if { each!(2, |k| arithmetic.shrunk($pair[k])) } else { $pair }
        };
    }
    if B::IS_FORWARD {
        let ([a, b], [c, d]) = halving!([shrunk!(a, SHRINK), b], [c, d], [whole, whole]);
        let ([a, c], [b, d]) = halving!([a, c], [b, d], [left, right]);
        [a, b, c, d]
    } else {
        let ([a, c], [b, d]) = halving!([a, c], [b, d], [left, right]);
        let ([a, b], [c, d]) = halving!([a, b], [c, d], [whole, whole]);
        [shrunk!(a, SHRINK), shrunk!(b, SHRINK && B::SHRINKS_BOTH), c, d]
    }
}

/// Each step of a pass covers eight vectors, and fetches a quarter as many words from `ahead` on.
#[inline(always)]
fn fetch<V: Vector>(ahead: &mut *const u64) {
    for _ in 0..2 * V::WIDTH / LINE_WORDS {
        prefetch::<false>(*ahead);
        *ahead = ahead.wrapping_add(LINE_WORDS);
    }
}

impl<B: Butterflies> Transform<B> {
    /// One pass over `blocks` neighbouring blocks of `size` words, the first at `node`.
    pub(super) unsafe fn pass(
        &self,
        words: *mut f64,
        size: usize,
        node: usize,
        blocks: usize,
        upcoming: &mut Upcoming<'_>,
    ) {
        let ahead = upcoming.take(size * blocks / 4).unwrap_or(words.cast());
        unsafe {
            match (self.shrinking_passes & size != 0, size == 16) {
                (false, false) => self.quarters::<false>(words, size, node, blocks, ahead),
                (true, false) => self.quarters::<true>(words, size, node, blocks, ahead),
                (false, true) => self.quads::<false>(words, node, blocks, ahead),
                (true, true) => self.quads::<true>(words, node, blocks, ahead),
            }
        }
    }

    /// The pass over blocks of four words, within the block of `size` words at `node`.
    pub(super) unsafe fn last_pass(
        &self,
        from: *const f64,
        to: *mut f64,
        size: usize,
        node: usize,
        upcoming: &mut Upcoming<'_>,
    ) {
        let ahead = upcoming.take(size / 4).unwrap_or(to.cast());
        unsafe {
            match self.shrinking_passes & 4 {
                0 => self.leaves::<false>(from, to, size, node, ahead),
                _ => self.leaves::<true>(from, to, size, node, ahead),
            }
        }
    }

    /// A pass over blocks whose quarters hold a pair of vectors or more.
    unsafe fn quarters<const SHRINK: bool>(
        &self,
        words: *mut f64,
        size: usize,
        first: usize,
        blocks: usize,
        mut ahead: *const u64,
    ) {
        let (arithmetic, tree) = (self.arithmetic, self.twiddles.tree.as_ptr());
        let quarter = size / 4;
        enabled!(arithmetic, {
            for block in 0..blocks {
                let nodes = [first + block, 2 * (first + block), 2 * (first + block) + 1];
                let twiddles = each!([0, 1, 2], |k| {
                    let at = tree.add(nodes[k] * B::STORED_PARTS);
                    [twiddle!(arithmetic, |part| B::Vector::splat(*at.add(part))); 2]
                });
                let mut at = words.add(block * size);
                for _ in 0..quarter / (2 * B::Vector::WIDTH) {
                    fetch::<B::Vector>(&mut ahead);
                    let parts = each!(4, |part| each!(2, |k| at
                        .add(part * quarter + k * B::Vector::WIDTH)));
                    let x = each!(4, |part| each!(2, |k| B::Vector::load(parts[part][k])));
                    let x = two_halvings::<B, SHRINK>(arithmetic, x, twiddles);
                    for part in 0..4 {
                        for k in 0..2 {
                            x[part][k].store(parts[part][k]);
                        }
                    }
                    at = at.add(2 * B::Vector::WIDTH);
                }
            }
        });
    }

    /// A pass over blocks of sixteen words. Each quad of a pair comes from another block.
    unsafe fn quads<const SHRINK: bool>(
        &self,
        words: *mut f64,
        first: usize,
        blocks: usize,
        mut ahead: *const u64,
    ) {
        let (arithmetic, tree) = (self.arithmetic, self.twiddles.tree.as_ptr());
        enabled!(arithmetic, {
            let quads = B::Vector::WIDTH / 4;
            for step in 0..blocks / (2 * quads) {
                fetch::<B::Vector>(&mut ahead);
                let block = each!(2, |k| (2 * step + k) * quads);
                let twiddles = each!([0, 1, 2], |which| {
                    let (spacing, side) = [(1, 0), (2, 0), (2, 1)][which];
                    each!(2, |k| {
                        let at = tree.add((spacing * (first + block[k]) + side) * B::STORED_PARTS);
                        twiddle!(arithmetic, |part| B::Vector::splat_quads(
                            at.add(part),
                            spacing * B::STORED_PARTS
                        ))
                    })
                });
                let at = each!(2, |k| words.add(16 * block[k]));
                let x = each!(4, |part| each!(2, |k| B::Vector::load_quads(at[k].add(4 * part))));
                let x = two_halvings::<B, SHRINK>(arithmetic, x, twiddles);
                for part in 0..4 {
                    for k in 0..2 {
                        x[part][k].store_quads(at[k].add(4 * part));
                    }
                }
            }
        });
    }

    /// Evaluations stay transposed, which saves a shuffle each way.
    unsafe fn leaves<const SHRINK: bool>(
        &self,
        from: *const f64,
        to: *mut f64,
        size: usize,
        node: usize,
        mut ahead: *const u64,
    ) {
        let (arithmetic, leaves) = (self.arithmetic, self.twiddles.leaves().as_ptr());
        let first = node * size - self.dimension;
        enabled!(arithmetic, {
            let width = B::Vector::WIDTH;
            let mut w = leaves.add(first / 4 * 3 * B::STORED_PARTS);
            for step in 0..size / (8 * width) {
                fetch::<B::Vector>(&mut ahead);
                let (from, to) = (from.add(step * 8 * width), to.add(step * 8 * width));
                let twiddles = each!([0, 1, 2], |which| {
                    each!(2, |k| {
                        let at = w.add((3 * k + which) * B::STORED_PARTS * width);
                        twiddle!(arithmetic, |part| B::Vector::load(at.add(part * width)))
                    })
                });
                for line in 0..6 * B::STORED_PARTS * width / LINE_WORDS {
                    prefetch::<true>(w.wrapping_add(TWIDDLES_AHEAD + line * LINE_WORDS).cast());
                }
                w = w.add(6 * B::STORED_PARTS * width);
                let x = each!(2, |k| match B::IS_FORWARD {
                    true => B::Vector::load_transposed(from.add(4 * k * width)),
                    false => each!(4, |part| B::Vector::load(from.add((4 * k + part) * width))),
                });
                let x = each!(4, |part| [x[0][part], x[1][part]]);
                let x = two_halvings::<B, SHRINK>(arithmetic, x, twiddles);
                for k in 0..2 {
                    if B::IS_FORWARD {
                        for part in 0..4 {
                            arithmetic.finished(x[part][k]).store(to.add((4 * k + part) * width));
                        }
                    } else {
                        B::Vector::store_transposed(
                            each!(4, |part| x[part][k]),
                            to.add(4 * k * width),
                        );
                    }
                }
            }
        });
    }
}
