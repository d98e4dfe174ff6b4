//! The conjugate-invariant transform on doubles, in place of `tfhe-ntt`, which without IFMA has to
//! build each 64-bit product from four small ones.
//!
//! It folds a polynomial modulo `X^N - i` and splits that modulus in halves down to the points
//! `psi^(4k + 1)`, two halvings to a pass. The twist is part of the twiddles. The standard ring
//! needs no folding, and splits `X^N + 1`.
//!
//! Values are left unreduced while they provably stay below 2^52: a product of `x` and a twiddle
//! comes to at most `p (1/2 + |x| / 2^53)`.
#![allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]

use super::residues::Residues;
use super::twiddles::Twiddles;
use super::vector::Vector;
use crate::ring::kernels::Form;
use crate::ring::modulus::Modulus;

/// A block of this many words stays in the first-level cache with its twiddles.
const CACHED_WORDS: usize = 1024;
const EXACT_BELOW: f64 = (1u64 << 52) as f64;

/// Two vectors that go through each step together, to hide each other's latency.
type Pair<V> = [V; 2];

pub(super) struct Transform<V> {
    lanes: Residues<V>,
    form: Form,
    modulus: Modulus,
    /// The square root of minus one.
    i: u64,
    /// One over twice the dimension.
    share: u64,
    forward: Twiddles,
    inverse: Twiddles,
    /// Bit `k` is set if the pass over blocks of `2^k` words must reduce what it only adds.
    forward_reduces: usize,
    inverse_reduces: usize,
}

/// An array by its index, without a closure that might not be inlined.
macro_rules! each {
    (2, |$k:ident| $value:expr) => { each!([0, 1], |$k| $value) };
    (4, |$k:ident| $value:expr) => { each!([0, 1, 2, 3], |$k| $value) };
    ([$($index:literal),*], |$k:ident| $value:expr) => {
        [$({ let $k: usize = $index; $value }),*]
    };
}

#[inline(always)]
fn multiply<V: Vector>(lanes: Residues<V>, x: [V; 4], w: [V; 4]) -> [V; 4] {
    let quotient = each!(4, |k| lanes.quotient_of_product(x[k], w[k]));
    let high = each!(4, |k| x[k] * w[k]);
    let low = each!(4, |k| x[k].mul_sub(w[k], high[k]));
    each!(4, |k| lanes.remainder(high[k], quotient[k]) + low[k])
}

#[inline(always)]
fn multiply_pairs<V: Vector>(lanes: Residues<V>, x: [Pair<V>; 2], w: [Pair<V>; 2]) -> [Pair<V>; 2] {
    let [a, b, c, d] =
        multiply(lanes, each!(4, |k| x[k / 2][k % 2]), each!(4, |k| w[k / 2][k % 2]));
    [[a, b], [c, d]]
}

#[inline(always)]
fn cross<V: Vector>(x: Pair<V>, y: Pair<V>) -> (Pair<V>, Pair<V>) {
    (each!(2, |k| x[k] + y[k]), each!(2, |k| x[k] - y[k]))
}

/// Two halvings, or their undoing, on the four quarters of a block.
#[inline(always)]
fn butterflies<V: Vector, const FORWARD: bool, const REDUCE: bool>(
    lanes: Residues<V>,
    [a, b, c, d]: [Pair<V>; 4],
    [whole, left, right]: [Pair<V>; 3],
) -> [Pair<V>; 4] {
    if FORWARD {
        let [c, d] = multiply_pairs(lanes, [c, d], [whole, whole]);
        let a = if REDUCE { each!(2, |k| lanes.centered(a[k])) } else { a };
        let ((a, c), (b, d)) = (cross(a, c), cross(b, d));
        let [b, d] = multiply_pairs(lanes, [b, d], [left, right]);
        let ((a, b), (c, d)) = (cross(a, b), cross(c, d));
        [a, b, c, d]
    } else {
        let ((a, b), (c, d)) = (cross(a, b), cross(c, d));
        let [b, d] = multiply_pairs(lanes, [b, d], [left, right]);
        let ((a, c), (b, d)) = (cross(a, c), cross(b, d));
        let [c, d] = multiply_pairs(lanes, [c, d], [whole, whole]);
        [if REDUCE { each!(2, |k| lanes.centered(a[k])) } else { a }, b, c, d]
    }
}

/// Compiles an unsafe block for the instructions of `$lanes`.
macro_rules! enabled {
    ($lanes:expr, $body:block) => {
        $lanes.enabled(
            #[inline(always)]
            move || unsafe { $body },
        )
    };
}

// Each unsafe method needs pointers to as many words as it is told, or else to a whole limb.
impl<V: Vector> Transform<V> {
    pub fn new(
        lanes: Residues<V>,
        form: Form,
        modulus: Modulus,
        dimension: usize,
        root: u64,
    ) -> Self {
        assert!(dimension >= 128 && dimension.is_power_of_two());
        let product = |x: f64| lanes.prime * (0.5 + x / (2.0 * EXACT_BELOW));
        let (grown, word) = (|x: f64| x + product(x), 0.501 * lanes.prime);
        let sizes = || (2..=dimension.ilog2() / 2).map(|pass| 1usize << (2 * pass));

        let (mut bound, mut forward_reduces) = (grown(grown(word)), 0);
        for size in sizes().rev() {
            let after = grown(grown(bound));
            if grown(grown(after)) < EXACT_BELOW {
                bound = after;
            } else {
                forward_reduces |= size;
                bound = word + product(bound) + product(grown(bound));
            }
        }
        // The next pass adds four values before it multiplies, and so may the steps after the last.
        let (mut bound, mut inverse_reduces) = (4.0 * word, 0);
        if 4.0 * bound >= EXACT_BELOW {
            (bound, inverse_reduces) = (2.0 * product(2.0 * word), 4);
        }
        for size in sizes() {
            if 16.0 * bound < EXACT_BELOW {
                bound *= 4.0;
            } else {
                inverse_reduces |= size;
                bound = 2.0 * product(2.0 * bound);
            }
        }
        Self {
            lanes,
            form,
            modulus,
            i: modulus.pow(root, dimension as u64),
            share: modulus.inverse(2 * dimension as u64),
            forward: Twiddles::new::<V>(form, modulus, dimension, root),
            inverse: Twiddles::new::<V>(form, modulus, dimension, modulus.inverse(root)),
            forward_reduces,
            inverse_reduces,
        }
    }

    fn dimension(&self) -> usize {
        4 * self.forward.tree.len()
    }

    pub fn forward(&self, words: &mut [f64]) {
        let length = self.dimension();
        assert_eq!(words.len(), length);
        let words = words.as_mut_ptr();
        // SAFETY: every helper stays within the `length` words that it is given.
        unsafe {
            if self.form == Form::Invariant {
                self.mirror::<true>(words, 1);
            }
            if length.ilog2() % 2 == 1 {
                self.halve::<true>(words);
                self.descend(words, length / 2, 2);
                self.descend(words.add(length / 2), length / 2, 3);
            } else {
                self.descend(words, length, 1);
            }
        }
    }

    pub fn inverse(&self, from: &[f64], factor: u64, to: &mut [f64]) {
        let length = self.dimension();
        assert!(from.len() == length && to.len() == length);
        let (from, to) = (from.as_ptr(), to.as_mut_ptr());
        // SAFETY: every helper stays within the `length` words that it is given.
        unsafe {
            if length.ilog2() % 2 == 1 {
                self.ascend(from, to, length / 2, 2);
                self.ascend(from.add(length / 2), to.add(length / 2), length / 2, 3);
                self.halve::<false>(to);
            } else {
                self.ascend(from, to, length, 1);
            }
            let factor = self.modulus.mul(factor, self.share);
            match self.form {
                Form::Invariant => self.mirror::<false>(to, factor),
                Form::Standard => self.scale(to, self.modulus.shrink(2 * factor)),
            }
        }
    }

    /// Transforms the block of `size` words at `node` of the tree.
    unsafe fn descend(&self, words: *mut f64, size: usize, node: usize) {
        unsafe {
            if size > CACHED_WORDS {
                self.pass::<true>(words, size, node, 1);
                for k in 0..4 {
                    self.descend(words.add(k * size / 4), size / 4, 4 * node + k);
                }
            } else {
                for blocks in (0..size.ilog2() / 2 - 1).map(|pass| 1 << (2 * pass)) {
                    self.pass::<true>(words, size / blocks, node * blocks, blocks);
                }
                self.leaves::<true, false>(words, words, size, node);
            }
        }
    }

    unsafe fn ascend(&self, from: *const f64, to: *mut f64, size: usize, node: usize) {
        unsafe {
            if size > CACHED_WORDS {
                for k in 0..4 {
                    self.ascend(
                        from.add(k * size / 4),
                        to.add(k * size / 4),
                        size / 4,
                        4 * node + k,
                    );
                }
                self.pass::<false>(to, size, node, 1);
            } else {
                match self.inverse_reduces & 4 {
                    0 => self.leaves::<false, false>(from, to, size, node),
                    _ => self.leaves::<false, true>(from, to, size, node),
                }
                for blocks in (0..size.ilog2() / 2 - 1).rev().map(|pass| 1 << (2 * pass)) {
                    self.pass::<false>(to, size / blocks, node * blocks, blocks);
                }
            }
        }
    }

    /// One pass over `blocks` neighbouring blocks of `size` words, the first at `node`.
    unsafe fn pass<const FORWARD: bool>(
        &self,
        words: *mut f64,
        size: usize,
        node: usize,
        blocks: usize,
    ) {
        let reduces = if FORWARD { self.forward_reduces } else { self.inverse_reduces };
        unsafe {
            match (reduces & size != 0, size == 16) {
                (false, false) => self.quarters::<FORWARD, false>(words, size, node, blocks),
                (true, false) => self.quarters::<FORWARD, true>(words, size, node, blocks),
                (false, true) => self.quads::<FORWARD, false>(words, node, blocks),
                (true, true) => self.quads::<FORWARD, true>(words, node, blocks),
            }
        }
    }

    /// A pass over blocks whose quarters hold a pair of vectors or more.
    unsafe fn quarters<const FORWARD: bool, const REDUCE: bool>(
        &self,
        words: *mut f64,
        size: usize,
        first: usize,
        blocks: usize,
    ) {
        let tree = if FORWARD { &self.forward.tree } else { &self.inverse.tree }.as_ptr();
        let (lanes, quarter) = (self.lanes, size / 4);
        enabled!(lanes, {
            for block in 0..blocks {
                let nodes = [first + block, 2 * (first + block), 2 * (first + block) + 1];
                let twiddles = each!([0, 1, 2], |k| [lanes.all(*tree.add(nodes[k])); 2]);
                for start in (0..quarter).step_by(2 * V::WIDTH) {
                    let at = each!(4, |part| words.add(block * size + part * quarter + start));
                    let x = each!(4, |part| each!(2, |k| V::load(at[part].add(k * V::WIDTH))));
                    let x = butterflies::<V, FORWARD, REDUCE>(lanes, x, twiddles);
                    for part in 0..4 {
                        for k in 0..2 {
                            x[part][k].store(at[part].add(k * V::WIDTH));
                        }
                    }
                }
            }
        });
    }

    /// A pass over blocks of sixteen words. Each quad of a pair comes from another block.
    unsafe fn quads<const FORWARD: bool, const REDUCE: bool>(
        &self,
        words: *mut f64,
        first: usize,
        blocks: usize,
    ) {
        let tree = if FORWARD { &self.forward.tree } else { &self.inverse.tree }.as_ptr();
        let lanes = self.lanes;
        enabled!(lanes, {
            for block in (0..blocks).step_by(V::WIDTH / 2) {
                let block = each!(2, |k| block + k * V::WIDTH / 4);
                let twiddles = [
                    each!(2, |k| V::splat_quads(tree.add(first + block[k]), 1)),
                    each!(2, |k| V::splat_quads(tree.add(2 * (first + block[k])), 2)),
                    each!(2, |k| V::splat_quads(tree.add(2 * (first + block[k]) + 1), 2)),
                ];
                let at = each!(2, |k| words.add(16 * block[k]));
                let x = each!(4, |part| each!(2, |k| V::load_quads(at[k].add(4 * part))));
                let x = butterflies::<V, FORWARD, REDUCE>(lanes, x, twiddles);
                for part in 0..4 {
                    for k in 0..2 {
                        x[part][k].store_quads(at[k].add(4 * part));
                    }
                }
            }
        });
    }

    /// The pass over blocks of four words, within the block of `size` words at `node`.
    unsafe fn leaves<const FORWARD: bool, const REDUCE: bool>(
        &self,
        from: *const f64,
        to: *mut f64,
        size: usize,
        node: usize,
    ) {
        let leaves = if FORWARD { &self.forward.leaves } else { &self.inverse.leaves }.as_ptr();
        let (lanes, first) = (self.lanes, node * size - self.dimension());
        enabled!(lanes, {
            for start in (0..size).step_by(8 * V::WIDTH) {
                let (from, to) = (from.add(start), to.add(start));
                let w = leaves.add((first + start) / 4 * 3);
                let twiddles = each!([0, 1, 2], |part| {
                    each!(2, |k| V::load(w.add((3 * k + part) * V::WIDTH)))
                });
                let x = each!(2, |k| match FORWARD {
                    true => V::load_transposed(from.add(4 * k * V::WIDTH)),
                    false => each!(4, |part| V::load(from.add((4 * k + part) * V::WIDTH))),
                });
                let x = each!(4, |part| [x[0][part], x[1][part]]);
                let x = butterflies::<V, FORWARD, REDUCE>(lanes, x, twiddles);
                for k in 0..2 {
                    if FORWARD {
                        for part in 0..4 {
                            lanes.centered(x[part][k]).store(to.add((4 * k + part) * V::WIDTH));
                        }
                    } else {
                        V::store_transposed(each!(4, |part| x[part][k]), to.add(4 * k * V::WIDTH));
                    }
                }
            }
        });
    }

    /// The lone halving that an odd number of them leaves over.
    unsafe fn halve<const FORWARD: bool>(&self, words: *mut f64) {
        let twiddle = if FORWARD { self.forward.tree[1] } else { self.inverse.tree[1] };
        let (lanes, half) = (self.lanes, self.dimension() / 2);
        enabled!(lanes, {
            let w = [lanes.all(twiddle); 4];
            for start in (0..half).step_by(4 * V::WIDTH) {
                let at = each!(4, |k| words.add(start + k * V::WIDTH));
                let x = each!(4, |k| V::load(at[k]));
                let y = each!(4, |k| V::load(at[k].add(half)));
                let y = if FORWARD { multiply(lanes, y, w) } else { y };
                let difference = each!(4, |k| x[k] - y[k]);
                let difference = if FORWARD { difference } else { multiply(lanes, difference, w) };
                for k in 0..4 {
                    (x[k] + y[k]).store(at[k]);
                    difference[k].store(at[k].add(half));
                }
            }
        });
    }

    unsafe fn scale(&self, words: *mut f64, factor: u64) {
        let (lanes, length) = (self.lanes, self.dimension());
        let factor = self.modulus.centered(factor) as f64;
        enabled!(lanes, {
            for start in (0..length).step_by(4 * V::WIDTH) {
                let at = each!(4, |k| words.add(start + k * V::WIDTH));
                let scaled = multiply(lanes, each!(4, |k| V::load(at[k])), [lanes.all(factor); 4]);
                for k in 0..4 {
                    lanes.centered(scaled[k]).store(at[k]);
                }
            }
        });
    }

    /// Replaces `x_j` by `x_j - i x_(N-j)`, or on the way back by `(x_j + i x_(N-j)) factor`.
    unsafe fn mirror<const FORWARD: bool>(&self, words: *mut f64, factor: u64) {
        let (lanes, modulus, length) = (self.lanes, self.modulus, self.dimension());
        let i = if FORWARD { modulus.neg(self.i) } else { self.i };
        let [i, factor, twice] =
            [i, factor, modulus.shrink(2 * factor)].map(|residue| modulus.centered(residue) as f64);
        enabled!(lanes, {
            if !FORWARD {
                let [constant, ..] = multiply(lanes, [lanes.all(*words); 4], [lanes.all(twice); 4]);
                let mut copies = [0.0; 8];
                lanes.centered(constant).store(copies[..V::WIDTH].as_mut_ptr());
                *words = copies[0];
            }
            // The last step holds the middle word at both ends, and writes the same value twice.
            for low in (1..length / 2 + 1).step_by(2 * V::WIDTH) {
                let high = length + 1 - V::WIDTH - low;
                let at = [low, low + V::WIDTH, high - V::WIDTH, high];
                let x = each!(4, |k| V::load(words.add(at[k])));
                let turned = multiply(lanes, each!(4, |k| x[3 - k].reversed()), [lanes.all(i); 4]);
                let mut x = each!(4, |k| x[k] + turned[k]);
                if !FORWARD {
                    let scaled = multiply(lanes, x, [lanes.all(factor); 4]);
                    x = each!(4, |k| lanes.centered(scaled[k]));
                }
                for k in 0..4 {
                    x[k].store(words.add(at[k]));
                }
            }
        });
    }
}
