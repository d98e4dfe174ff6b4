//! The number-theoretic transform, written once for every vector instruction set.
//!
//! It folds a conjugate-invariant polynomial modulo `X^N - i`, and splits that modulus in halves
//! down to the points `psi^(4k + 1)`, two halvings to a pass. The twist is part of the twiddles.
//! The standard ring needs no folding, and splits `X^N + 1`. The inverse retraces those steps.

mod ends;
mod passes;
mod twiddles;

use super::vector::Vector;
use super::{Form, Upcoming};
use crate::ring::modulus::Modulus;
use twiddles::Twiddles;

/// A block of this many words stays in the first-level cache with its twiddles.
const CACHED_WORDS: usize = 1024;
/// No word of any prime is larger, nor any sum that was reduced loosely.
pub(super) const LARGEST_INPUT: f64 = 1.01 * (1u64 << 49) as f64;

pub(super) trait Forward: Send + Sync {
    fn forward(&self, from: Option<&[u64]>, words: &mut [u64], upcoming: &mut Upcoming<'_>);
}

pub(super) trait Inverse: Send + Sync {
    fn inverse(&self, from: &[u64], factor: u64, to: &mut [u64], upcoming: &mut Upcoming<'_>);
    fn scale(&self, words: &mut [u64], factor: u64);
}

/// A constant factor in every lane, with what speeds up products with it.
pub(super) type Twiddle<V> = [V; 2];

/// The arithmetic of a transform in one direction, on *values*: words that are not kept reduced.
/// A value of such a type proves that the processor has its instructions.
pub(super) trait Butterflies: Copy + Send + Sync + 'static {
    type Vector: Vector;
    const IS_FORWARD: bool;
    /// Whether values differ from words by more than their size.
    const MUST_ENTER: bool = false;
    /// Whether a pass that shrinks takes both of its sums, or only the larger.
    const SHRINKS_BOTH: bool = false;
    /// How many of a twiddle's two parts its table holds.
    const STORED_PARTS: usize;

    fn modulus(self) -> Modulus;
    fn enabled(self, work: impl FnOnce());
    /// The passes that must shrink what they only add: the sum of the sizes of their blocks.
    fn shrinking_passes(self, dimension: usize) -> usize;
    /// The parts of the twiddle for a residue.
    fn stored(self, residue: u64) -> [f64; 2];
    /// The twiddle, from its stored parts.
    fn completed(self, stored: Twiddle<Self::Vector>) -> Twiddle<Self::Vector>;

    /// Four at once, to hide each other's latency. Forward they are `(x + w y, x - w y)`, and on
    /// the way back `(x + y, w (x - y))`.
    fn butterflies(
        self,
        x: [Self::Vector; 4],
        y: [Self::Vector; 4],
        w: [Twiddle<Self::Vector>; 4],
    ) -> [[Self::Vector; 4]; 2];
    /// A small value that is congruent.
    fn shrunk(self, value: Self::Vector) -> Self::Vector;
    /// The word for a value.
    fn finished(self, value: Self::Vector) -> Self::Vector;
    /// The value for a word.
    #[inline(always)]
    fn entered(self, word: Self::Vector) -> Self::Vector {
        word
    }
}

/// `shrinking_passes` for a forward transform whose values must stay within `limit`, and whose
/// products and shrunk values are bounded as given.
pub(super) fn forward_shrinks(
    dimension: usize,
    limit: f64,
    shrunk: f64,
    product: impl Fn(f64) -> f64,
) -> usize {
    let grown = |value: f64| value + product(value);
    let (mut bound, mut passes) = (grown(grown(LARGEST_INPUT)), 0);
    for size in (1..=dimension.ilog2() / 2).rev().map(|pass| 1 << (2 * pass)) {
        assert!(grown(bound) <= limit);
        let after = grown(grown(bound));
        // Half of the values go through one more halving before a later pass can shrink them.
        if limit >= if size == 4 { after } else { grown(after) } {
            bound = after;
        } else {
            passes |= size;
            bound = shrunk + product(bound) + product(grown(bound));
        }
    }
    passes
}

/// One direction under one prime.
pub(super) struct Transform<B> {
    arithmetic: B,
    form: Form,
    dimension: usize,
    /// The square root of minus one by which it folds or unfolds.
    i: u64,
    twiddles: Twiddles,
    shrinking_passes: usize,
}

// Each unsafe method needs pointers to as many words as it is told, or else to a whole limb.
impl<B: Butterflies> Transform<B> {
    pub fn new(arithmetic: B, form: Form, dimension: usize) -> Self {
        assert!(dimension >= 128 && dimension.is_power_of_two());
        let modulus = arithmetic.modulus();
        let psi = form.root(modulus, dimension);
        let root = if B::IS_FORWARD { psi } else { modulus.inverse(psi) };
        Self {
            arithmetic,
            form,
            dimension,
            i: modulus.neg(modulus.pow(root, dimension as u64)),
            twiddles: Twiddles::new(arithmetic, form, dimension, root),
            shrinking_passes: arithmetic.shrinking_passes(dimension),
        }
    }

    /// The blocks, each with its node of the tree, that whole passes of two halvings can finish.
    fn blocks(&self) -> impl Iterator<Item = (usize, usize, usize)> {
        let count = 1 + self.dimension.ilog2() as usize % 2;
        let size = self.dimension / count;
        (0..count).map(move |block| (block * size, size, count + block))
    }

    fn has_lone_halving(&self) -> bool {
        self.dimension.ilog2() % 2 == 1
    }

    /// Transforms the block of `size` words at `node` of the tree.
    unsafe fn descend(
        &self,
        words: *mut f64,
        size: usize,
        node: usize,
        upcoming: &mut Upcoming<'_>,
    ) {
        unsafe {
            if size > CACHED_WORDS {
                self.pass(words, size, node, 1, upcoming);
                for k in 0..4 {
                    self.descend(words.add(k * size / 4), size / 4, 4 * node + k, upcoming);
                }
            } else {
                for blocks in (0..size.ilog2() / 2 - 1).map(|pass| 1 << (2 * pass)) {
                    self.pass(words, size / blocks, node * blocks, blocks, upcoming);
                }
                self.last_pass(words, words, size, node, upcoming);
            }
        }
    }

    unsafe fn ascend(
        &self,
        from: *const f64,
        to: *mut f64,
        size: usize,
        node: usize,
        upcoming: &mut Upcoming<'_>,
    ) {
        unsafe {
            if size > CACHED_WORDS {
                for k in 0..4 {
                    let start = k * size / 4;
                    self.ascend(from.add(start), to.add(start), size / 4, 4 * node + k, upcoming);
                }
                self.pass(to, size, node, 1, upcoming);
            } else {
                self.last_pass(from, to, size, node, upcoming);
                for blocks in (0..size.ilog2() / 2 - 1).rev().map(|pass| 1 << (2 * pass)) {
                    self.pass(to, size / blocks, node * blocks, blocks, upcoming);
                }
            }
        }
    }
}

impl<B: Butterflies> Forward for Transform<B> {
    fn forward(&self, from: Option<&[u64]>, words: &mut [u64], upcoming: &mut Upcoming<'_>) {
        const { assert!(B::IS_FORWARD) };
        assert!(words.len() == self.dimension && from.is_none_or(|from| from.len() == words.len()));
        let to: *mut f64 = words.as_mut_ptr().cast();
        let from = from.map_or(to.cast_const(), |from| from.as_ptr().cast());
        // SAFETY: both hold a whole limb.
        unsafe {
            match self.form {
                Form::Invariant => self.fold(from, to, 1),
                Form::Standard if from != to || B::MUST_ENTER => self.copy(from, to, 1),
                Form::Standard => {}
            }
            if self.has_lone_halving() {
                self.halve(to);
            }
            for (start, size, node) in self.blocks() {
                self.descend(to.add(start), size, node, upcoming);
            }
        }
    }
}

impl<B: Butterflies> Inverse for Transform<B> {
    fn inverse(&self, from: &[u64], factor: u64, to: &mut [u64], upcoming: &mut Upcoming<'_>) {
        const { assert!(!B::IS_FORWARD) };
        assert!(from.len() == self.dimension && to.len() == self.dimension);
        let (from, to): (*const f64, *mut f64) = (from.as_ptr().cast(), to.as_mut_ptr().cast());
        // The prime is one more than a multiple of the order, so this is its inverse.
        let modulus = self.arithmetic.modulus();
        let over = |order: usize| modulus.mul(factor, modulus.0 - modulus.0 / order as u64);
        // SAFETY: both hold a whole limb.
        unsafe {
            for (start, size, node) in self.blocks() {
                self.ascend(from.add(start), to.add(start), size, node, upcoming);
            }
            if self.has_lone_halving() {
                self.halve(to);
            }
            match self.form {
                Form::Invariant => self.fold(to, to, over(2 * self.dimension)),
                Form::Standard => self.copy(to, to, over(self.dimension)),
            }
        }
    }

    fn scale(&self, words: &mut [u64], factor: u64) {
        assert!(words.len() == self.dimension);
        let words = words.as_mut_ptr().cast();
        // SAFETY: it is a whole limb.
        unsafe { self.copy(words, words, factor) }
    }
}
