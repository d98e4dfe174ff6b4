//! The roots of unity of the transform on doubles, in the order that it reads them.

use super::vector::{Vector, transposed};
use crate::ring::kernels::Form;
use crate::ring::modulus::Modulus;

pub(super) struct Twiddles {
    /// Entry `m + j` splits block `j` of `m`.
    pub tree: Vec<f64>,
    /// The last two halvings, as three vectors for each four vectors of words.
    pub leaves: Vec<f64>,
}

impl Twiddles {
    pub fn new<V: Vector>(form: Form, modulus: Modulus, dimension: usize, root: u64) -> Self {
        let spacing = if form == Form::Standard { 2 } else { 4 };
        let mut tree = vec![0.0; dimension];
        for bits in 0..dimension.ilog2() {
            let blocks = 1usize << bits;
            let first = modulus.pow(root, (dimension / 2 / blocks) as u64);
            for (k, power) in
                modulus.powers(first, modulus.pow(first, spacing)).take(blocks).enumerate()
            {
                let block = k.reverse_bits().checked_shr(usize::BITS - bits).unwrap_or(0);
                tree[blocks + block] = modulus.centered(power) as f64;
            }
        }
        let mut leaves = Vec::with_capacity(dimension / 4 * 3);
        for first in (dimension / 4..dimension / 2).step_by(V::WIDTH) {
            for (depth, side) in [(1, 0), (2, 0), (2, 1)] {
                let nodes = (0..V::WIDTH).map(|lane| first + transposed::<V>(lane) / 4);
                leaves.extend(nodes.map(|node| tree[depth * node + side]));
            }
        }
        tree.truncate(dimension / 4);
        tree.shrink_to_fit();
        Self { tree, leaves }
    }
}
