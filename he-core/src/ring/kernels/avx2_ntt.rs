//! The conjugate-invariant transform on doubles, in place of `tfhe-ntt`, whose AVX2 code has to
//! build each 64-bit product from four small ones.
//!
//! It folds a polynomial modulo `X^N - i` and splits that modulus in halves down to the points
//! `psi^(4k + 1)`, two halvings to a pass. The twist is part of the twiddles.
//!
//! Values are left unreduced while they provably stay below 2^52: a product of `x` and a twiddle
//! comes to at most `p (1/2 + |x| / 2^53)`.
#![allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]

use super::avx2::Doubles;
use crate::ring::modulus::Modulus;
use std::arch::x86_64::*;

/// A block of this many words stays in the first-level cache with its twiddles.
const CACHED_WORDS: usize = 1024;
const EXACT_BELOW: f64 = (1u64 << 52) as f64;

/// Two vectors that go through each step together, to hide each other's latency.
type Pair = [__m256d; 2];

pub(super) struct Transform {
    lanes: Doubles,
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

struct Twiddles {
    /// Entry `m + j` splits block `j` of `m`.
    tree: Vec<f64>,
    /// The last two halvings, as three vectors for each sixteen words.
    leaves: Vec<f64>,
}

impl Twiddles {
    fn new(modulus: Modulus, dimension: usize, root: u64) -> Self {
        let mut tree = vec![0.0; dimension];
        for bits in 0..dimension.ilog2() {
            let blocks = 1usize << bits;
            let first = modulus.pow(root, (dimension / 2 / blocks) as u64);
            for (k, power) in modulus.powers(first, modulus.pow(first, 4)).take(blocks).enumerate()
            {
                let block = k.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0);
                tree[blocks + block] = modulus.centered(power) as f64;
            }
        }
        let nodes = (dimension / 4..dimension / 2).step_by(4).flat_map(|first| {
            [(1, 0), (2, 0), (2, 1)]
                .map(|(depth, side)| [0, 1, 2, 3].map(|k| depth * (first + k) + side))
        });
        let leaves = nodes.flatten().map(|node| tree[node]).collect();
        tree.truncate(dimension / 4);
        tree.shrink_to_fit();
        Self { tree, leaves }
    }
}

macro_rules! each {
    ($count:expr, |$k:ident| $value:expr) => {{
        let mut vectors = [_mm256_setzero_pd(); $count];
        for $k in 0..$count {
            vectors[$k] = $value;
        }
        vectors
    }};
}

// The helpers below are unsafe because they need AVX2 and FMA, and valid pointers.

#[inline(always)]
unsafe fn multiply<const COUNT: usize>(
    lanes: Doubles,
    x: [__m256d; COUNT],
    w: [__m256d; COUNT],
) -> [__m256d; COUNT] {
    unsafe {
        let (mut high, mut low, mut quotient) = (x, x, x);
        for k in 0..COUNT {
            quotient[k] = lanes.quotient_of_product(x[k], w[k]);
            high[k] = _mm256_mul_pd(x[k], w[k]);
        }
        for k in 0..COUNT {
            low[k] = _mm256_fmsub_pd(x[k], w[k], high[k]);
        }
        for k in 0..COUNT {
            low[k] = _mm256_add_pd(lanes.remainder(high[k], quotient[k]), low[k]);
        }
        low
    }
}

#[inline(always)]
unsafe fn multiply_pairs(lanes: Doubles, x: [Pair; 2], w: [Pair; 2]) -> [Pair; 2] {
    let [[a, b], [c, d]] = x;
    let [a, b, c, d] =
        unsafe { multiply(lanes, [a, b, c, d], [w[0][0], w[0][1], w[1][0], w[1][1]]) };
    [[a, b], [c, d]]
}

#[inline(always)]
unsafe fn cross(x: Pair, y: Pair) -> (Pair, Pair) {
    unsafe { (each!(2, |k| _mm256_add_pd(x[k], y[k])), each!(2, |k| _mm256_sub_pd(x[k], y[k]))) }
}

#[inline(always)]
fn centered(lanes: Doubles, x: Pair) -> Pair {
    [lanes.centered(x[0]), lanes.centered(x[1])]
}

/// Two halvings, or their undoing, on the four quarters of a block.
#[inline(always)]
unsafe fn butterflies<const FORWARD: bool, const REDUCE: bool>(
    lanes: Doubles,
    [a, b, c, d]: [Pair; 4],
    [whole, left, right]: [Pair; 3],
) -> [Pair; 4] {
    unsafe {
        if FORWARD {
            let [c, d] = multiply_pairs(lanes, [c, d], [whole, whole]);
            let a = if REDUCE { centered(lanes, a) } else { a };
            let ((a, c), (b, d)) = (cross(a, c), cross(b, d));
            let [b, d] = multiply_pairs(lanes, [b, d], [left, right]);
            let ((a, b), (c, d)) = (cross(a, b), cross(c, d));
            [a, b, c, d]
        } else {
            let ((a, b), (c, d)) = (cross(a, b), cross(c, d));
            let [b, d] = multiply_pairs(lanes, [b, d], [left, right]);
            let ((a, c), (b, d)) = (cross(a, c), cross(b, d));
            let [c, d] = multiply_pairs(lanes, [c, d], [whole, whole]);
            [if REDUCE { centered(lanes, a) } else { a }, b, c, d]
        }
    }
}

/// The four vectors at `from`, transposed. Half-vector loads spare the slow cross-lane shuffles.
#[inline(always)]
unsafe fn load_transposed(from: *const f64) -> [__m256d; 4] {
    unsafe {
        let rows = each!(4, |k| {
            let low = from.add(k % 2 * 4 + k / 2 * 2);
            _mm256_loadu2_m128d(low.add(8), low)
        });
        [
            _mm256_unpacklo_pd(rows[0], rows[1]),
            _mm256_unpackhi_pd(rows[0], rows[1]),
            _mm256_unpacklo_pd(rows[2], rows[3]),
            _mm256_unpackhi_pd(rows[2], rows[3]),
        ]
    }
}

#[inline(always)]
unsafe fn store_transposed(to: *mut f64, [a, b, c, d]: [__m256d; 4]) {
    unsafe {
        _mm256_storeu2_m128d(to.add(8), to, _mm256_unpacklo_pd(a, b));
        _mm256_storeu2_m128d(to.add(12), to.add(4), _mm256_unpackhi_pd(a, b));
        _mm256_storeu2_m128d(to.add(10), to.add(2), _mm256_unpacklo_pd(c, d));
        _mm256_storeu2_m128d(to.add(14), to.add(6), _mm256_unpackhi_pd(c, d));
    }
}

impl Transform {
    pub fn new(lanes: Doubles, modulus: Modulus, dimension: usize, root: u64) -> Self {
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
            modulus,
            i: modulus.pow(root, dimension as u64),
            share: modulus.inverse(2 * dimension as u64),
            forward: Twiddles::new(modulus, dimension, root),
            inverse: Twiddles::new(modulus, dimension, modulus.inverse(root)),
            forward_reduces,
            inverse_reduces,
        }
    }

    fn dimension(&self) -> usize {
        4 * self.forward.tree.len()
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn forward(&self, words: &mut [f64]) {
        let length = self.dimension();
        assert_eq!(words.len(), length);
        let words = words.as_mut_ptr();
        // SAFETY: every helper stays within the `length` words that it is given.
        unsafe {
            self.mirror::<true>(words, 1);
            if length.ilog2() % 2 == 1 {
                self.halve::<true>(words);
                self.descend(words, length / 2, 2);
                self.descend(words.add(length / 2), length / 2, 3);
            } else {
                self.descend(words, length, 1);
            }
        }
    }

    #[target_feature(enable = "avx2,fma")]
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
            self.mirror::<false>(to, self.modulus.mul(factor, self.share));
        }
    }

    /// Transforms the block of `size` words at `node` of the tree.
    #[target_feature(enable = "avx2,fma")]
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

    #[target_feature(enable = "avx2,fma")]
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
    #[inline(always)]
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
                (false, false) => self.quarter::<FORWARD, false, 0>(words, size, node, blocks),
                (true, false) => self.quarter::<FORWARD, true, 0>(words, size, node, blocks),
                (false, true) => self.quarter::<FORWARD, false, 1>(words, 16, node, blocks),
                (true, true) => self.quarter::<FORWARD, true, 1>(words, 16, node, blocks),
            }
        }
    }

    /// A pair is two neighbouring vectors, or with `APART` one from each of two blocks.
    #[target_feature(enable = "avx2,fma")]
    unsafe fn quarter<const FORWARD: bool, const REDUCE: bool, const APART: usize>(
        &self,
        words: *mut f64,
        size: usize,
        node: usize,
        blocks: usize,
    ) {
        let tree = if FORWARD { &self.forward.tree } else { &self.inverse.tree }.as_ptr();
        let (quarter, gap) = if APART == 1 { (4, 16) } else { (size / 4, 4) };
        let lanes = self.lanes;
        unsafe {
            for block in (0..blocks).step_by(1 + APART) {
                let node = node + block;
                let twiddles = [
                    each!(2, |k| _mm256_set1_pd(*tree.add(node + k * APART))),
                    each!(2, |k| _mm256_set1_pd(*tree.add(2 * (node + k * APART)))),
                    each!(2, |k| _mm256_set1_pd(*tree.add(2 * (node + k * APART) + 1))),
                ];
                for start in (0..quarter).step_by(8) {
                    let at = words.add(block * size + start);
                    let mut x = [[_mm256_setzero_pd(); 2]; 4];
                    for part in 0..4 {
                        x[part] = each!(2, |k| _mm256_loadu_pd(at.add(part * quarter + k * gap)));
                    }
                    let x = butterflies::<FORWARD, REDUCE>(lanes, x, twiddles);
                    for part in 0..4 {
                        for k in 0..2 {
                            _mm256_storeu_pd(at.add(part * quarter + k * gap), x[part][k]);
                        }
                    }
                }
            }
        }
    }

    /// The pass over blocks of four words, within the block of `size` words at `node`.
    #[target_feature(enable = "avx2,fma")]
    unsafe fn leaves<const FORWARD: bool, const REDUCE: bool>(
        &self,
        from: *const f64,
        to: *mut f64,
        size: usize,
        node: usize,
    ) {
        let leaves = if FORWARD { &self.forward.leaves } else { &self.inverse.leaves }.as_ptr();
        let (lanes, first) = (self.lanes, node * size - self.dimension());
        unsafe {
            for start in (0..size).step_by(32) {
                let (from, to, w) =
                    (from.add(start), to.add(start), leaves.add((first + start) / 4 * 3));
                let mut twiddles = [[_mm256_setzero_pd(); 2]; 3];
                for part in 0..3 {
                    twiddles[part] = each!(2, |k| _mm256_loadu_pd(w.add(12 * k + 4 * part)));
                }
                let mut x = [[_mm256_setzero_pd(); 2]; 4];
                for k in 0..2 {
                    let vectors = match FORWARD {
                        true => load_transposed(from.add(16 * k)),
                        false => each!(4, |part| _mm256_loadu_pd(from.add(16 * k + 4 * part))),
                    };
                    for part in 0..4 {
                        x[part][k] = vectors[part];
                    }
                }
                let x = butterflies::<FORWARD, REDUCE>(lanes, x, twiddles);
                for k in 0..2 {
                    if FORWARD {
                        for part in 0..4 {
                            _mm256_storeu_pd(to.add(16 * k + 4 * part), lanes.centered(x[part][k]));
                        }
                    } else {
                        store_transposed(to.add(16 * k), each!(4, |part| x[part][k]));
                    }
                }
            }
        }
    }

    /// The lone halving that an odd number of them leaves over.
    #[target_feature(enable = "avx2,fma")]
    unsafe fn halve<const FORWARD: bool>(&self, words: *mut f64) {
        let tree = if FORWARD { &self.forward.tree } else { &self.inverse.tree };
        let (lanes, half, w) = (self.lanes, self.dimension() / 2, [_mm256_set1_pd(tree[1]); 4]);
        unsafe {
            for start in (0..half).step_by(16) {
                let (low, high) = (words.add(start), words.add(half + start));
                let x = each!(4, |k| _mm256_loadu_pd(low.add(4 * k)));
                let y = each!(4, |k| _mm256_loadu_pd(high.add(4 * k)));
                let y = if FORWARD { multiply(lanes, y, w) } else { y };
                let difference = each!(4, |k| _mm256_sub_pd(x[k], y[k]));
                let difference = if FORWARD { difference } else { multiply(lanes, difference, w) };
                for k in 0..4 {
                    _mm256_storeu_pd(low.add(4 * k), _mm256_add_pd(x[k], y[k]));
                    _mm256_storeu_pd(high.add(4 * k), difference[k]);
                }
            }
        }
    }

    /// Replaces `x_j` by `x_j - i x_(N-j)`, or on the way back by `(x_j + i x_(N-j)) factor`.
    #[target_feature(enable = "avx2,fma")]
    unsafe fn mirror<const FORWARD: bool>(&self, words: *mut f64, factor: u64) {
        let (lanes, modulus, length) = (self.lanes, self.modulus, self.dimension());
        let splat = |residue| [_mm256_set1_pd(modulus.centered(residue) as f64); 4];
        let i = splat(if FORWARD { modulus.neg(self.i) } else { self.i });
        unsafe {
            if !FORWARD {
                let twice = splat(modulus.shrink(2 * factor));
                let [constant] = multiply(lanes, [_mm256_set1_pd(*words)], [twice[0]]);
                *words = _mm256_cvtsd_f64(lanes.centered(constant));
            }
            let factor = splat(factor);
            // The last step holds the middle word at both ends, and writes the same value twice.
            for low in (1..length / 2 + 1).step_by(8) {
                let at = [low, low + 4, length - 7 - low, length - 3 - low];
                let x = each!(4, |k| _mm256_loadu_pd(words.add(at[k])));
                let turned = each!(4, |k| _mm256_permute4x64_pd::<0b00_01_10_11>(x[3 - k]));
                let turned = multiply(lanes, turned, i);
                let mut x = each!(4, |k| _mm256_add_pd(x[k], turned[k]));
                if !FORWARD {
                    let scaled = multiply(lanes, x, factor);
                    x = each!(4, |k| lanes.centered(scaled[k]));
                }
                for k in 0..4 {
                    _mm256_storeu_pd(words.add(at[k]), x[k]);
                }
            }
        }
    }
}
