//! The roots of unity of a transform, in the order that it reads them.

use super::{Butterflies, Form};
use crate::ring::kernels::lanes::LINE_WORDS;
use crate::ring::kernels::vector::{Vector, transposed};

pub(super) struct Twiddles {
    /// Node `m + j` splits block `j` of `m`. Each has its stored parts side by side.
    pub tree: Vec<f64>,
    /// After some padding, up to a cache line's start.
    leaves: Vec<f64>,
    padding: usize,
}

impl Twiddles {
    pub fn new<B: Butterflies>(arithmetic: B, form: Form, dimension: usize, root: u64) -> Self {
        let (modulus, width) = (arithmetic.modulus(), B::Vector::WIDTH);
        let spacing = if form == Form::Standard { 2 } else { 4 };
        let mut nodes = vec![[0.0; 2]; dimension];
        for bits in 0..dimension.ilog2() {
            let blocks = 1usize << bits;
            let first = modulus.pow(root, (dimension / 2 / blocks) as u64);
            let powers = modulus.powers(first, modulus.pow(first, spacing));
            for (k, power) in powers.take(blocks).enumerate() {
                let block = k.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0);
                nodes[blocks + block] = arithmetic.stored(power);
            }
        }
        let mut leaves =
            Vec::<f64>::with_capacity(dimension / 4 * 3 * B::STORED_PARTS + LINE_WORDS);
        let padding = leaves.as_ptr().align_offset(LINE_WORDS * size_of::<f64>()) % LINE_WORDS;
        leaves.resize(padding, 0.0);
        for first in (dimension / 4..dimension / 2).step_by(width) {
            for (depth, side) in [(1, 0), (2, 0), (2, 1)] {
                let node = |lane| nodes[depth * (first + transposed::<B::Vector>(lane) / 4) + side];
                for part in 0..B::STORED_PARTS {
                    leaves.extend((0..width).map(|lane| node(lane)[part]));
                }
            }
        }
        let tree = nodes[..dimension / 4].iter().flat_map(|node| &node[..B::STORED_PARTS]);
        Self { tree: tree.copied().collect(), leaves, padding }
    }

    /// The last two halvings: three twiddles for each four vectors of words.
    pub fn leaves(&self) -> &[f64] {
        &self.leaves[self.padding..]
    }
}
