//! Which inputs meet which packs, cut into chunks whose operands fit the cache together.

use crate::SpunTerms;
use std::ops::Range;

/// The inputs and packs of a chunk, unless more than these are all linked to each other.
const OPERANDS_A_CHUNK: usize = 128;

/// The kernels rely on its indices, so only [`Wiring::new`] makes one.
pub(crate) struct Wiring {
    pub(super) chunks: Vec<Chunk>,
    pub(super) sums: usize,
    /// The slots are cut into so many rows that each spin is a whole number of them.
    pub(super) rows: usize,
}

#[derive(Default)]
pub(super) struct Chunk {
    pub inputs: Vec<usize>,
    pub packs: Vec<usize>,
    /// In the order of their spins.
    pub runs: Vec<Run>,
    /// Indices into `inputs` and `packs`.
    pub terms: Vec<[u32; 2]>,
}

/// The terms that one sum has in a chunk.
pub(super) struct Run {
    pub sum: usize,
    /// In rows.
    pub spin: usize,
    pub terms: Range<usize>,
}

impl Wiring {
    /// Rows are never fewer, so that a tile is worth its overhead.
    const FEWEST_ROWS: usize = 32;

    pub fn new(slots: usize, inputs: usize, packs: usize, sums: &[&SpunTerms]) -> Self {
        let spins = sums.iter().fold(slots / Self::FEWEST_ROWS, |all, sum| all | sum.spin as usize);
        let row = 1 << spins.trailing_zeros();
        let spin = |sum: usize| sums[sum].spin as usize % slots / row;
        let mut by_spin: Vec<usize> = (0..sums.len()).collect();
        by_spin.sort_by_key(|&sum| spin(sum));

        let (chunk_of, count) = chunk_of_each_operand(inputs, packs, sums);
        let mut chunks: Vec<Chunk> = (0..count).map(|_| Chunk::default()).collect();
        let mut places = vec![None; inputs + packs];
        for sum in by_spin {
            for &(input, pack) in &sums[sum].terms {
                let (input, pack) = (input as usize, pack as usize);
                let chunk = &mut chunks[chunk_of[input]];
                let mut place = |operand: usize, list: &mut Vec<usize>, index| {
                    *places[operand].get_or_insert_with(|| {
                        list.push(index);
                        list.len() as u32 - 1
                    })
                };
                let term = [
                    place(input, &mut chunk.inputs, input),
                    place(inputs + pack, &mut chunk.packs, pack),
                ];
                let at = chunk.terms.len();
                chunk.terms.push(term);
                match chunk.runs.last_mut() {
                    Some(run) if run.sum == sum => run.terms.end += 1,
                    _ => chunk.runs.push(Run { sum, spin: spin(sum), terms: at..at + 1 }),
                }
            }
        }
        chunks.retain(|chunk| !chunk.runs.is_empty());
        Self { chunks, sums: sums.len(), rows: slots / row }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }
}

/// The chunk of each input and then of each pack, and the number of chunks. Operands that terms
/// link, such as those of one tap of a convolution, stay together, so none is fetched twice.
fn chunk_of_each_operand(inputs: usize, packs: usize, sums: &[&SpunTerms]) -> (Vec<usize>, usize) {
    fn root(parents: &mut [usize], mut operand: usize) -> usize {
        while parents[operand] != operand {
            parents[operand] = parents[parents[operand]];
            operand = parents[operand];
        }
        operand
    }
    let mut parents: Vec<usize> = (0..inputs + packs).collect();
    let mut sizes = vec![1; inputs + packs];
    for &(input, pack) in sums.iter().flat_map(|sum| &sum.terms) {
        let [a, b] = [input as usize, inputs + pack as usize].map(|at| root(&mut parents, at));
        if a != b {
            parents[b] = a;
            sizes[a] += std::mem::take(&mut sizes[b]);
        }
    }
    let (mut chunk, mut filled) = (0, 0);
    let of_roots = sizes.iter().map(|&size| {
        if size > 1 {
            if filled + size > OPERANDS_A_CHUNK {
                (chunk, filled) = (chunk + 1, 0);
            }
            filled += size;
        }
        chunk
    });
    let of_roots: Vec<usize> = of_roots.collect();
    ((0..inputs + packs).map(|operand| of_roots[root(&mut parents, operand)]).collect(), chunk + 1)
}
