//! Sums of products with spun packs, blocked like a matrix product.
//!
//! Picture the slots as rows. A spin moves a slot up its column, and the evaluations of a column
//! lie together in a limb, though out of order. So a *tile* of neighbouring columns is copied out
//! once, a column to a lane and its rows in order. A spin is then a mere offset into the tile.
#![allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]

mod multiplier;
mod tile;
mod wiring;

use super::lanes::{LINE_WORDS, Lanes};
use super::prefetch::prefetch;
pub(super) use multiplier::{Halves, Multiplier, Whole};
use tile::{Places, Tile};
use wiring::Chunk;
pub(crate) use wiring::Wiring;

/// So many sums go down the rows together, and keep the packs' rows in the first-level cache.
const SUMS_ABREAST: usize = 4;

/// Compiles an unsafe block for the instructions of `$lanes`.
macro_rules! enabled {
    ($lanes:expr, $body:block) => {
        $lanes.enabled(
            #[inline(always)]
            || unsafe { $body },
        )
    };
}

/// The operands of [`Wiring`], each cut to the same stretch of whole columns.
pub(crate) struct Stretch<'a> {
    /// For each column, where each of its rows lies. Only the place within the stretch counts.
    pub positions: &'a [u16],
    /// Both parts of each input.
    pub inputs: Vec<&'a [u64]>,
    /// The one or two parts of each pack.
    pub packs: Vec<&'a [u64]>,
    pub pack_parts: usize,
    /// For each sum and each part of a pack, its products with both parts of the inputs.
    pub totals: Vec<Total<'a>>,
}

/// Where one part of a sum goes.
pub(crate) enum Total<'a> {
    Overwritten(&'a mut [u64]),
    AddedTo(&'a mut [u64]),
    /// With no spin, `t` is `s`, and the third part joins the second.
    WithPrevious,
}

/// The cache lines that the next chunk will read, fetched a few at a time during this one.
#[derive(Default)]
struct NextChunk {
    starts: Vec<*const u64>,
    lines_each: usize,
    fetched: usize,
}

impl NextChunk {
    /// The tile of `operands` at `next`, and what the end of the tile at `start` needs of `totals`.
    fn expect(&mut self, operands: &[&[u64]], next: usize, totals: &[Total<'_>], start: usize) {
        self.fetched = 0;
        self.starts.clear();
        self.starts.extend(operands.iter().map(|words| words.as_ptr().wrapping_add(next)));
        self.starts.extend(totals.iter().filter_map(|total| match total {
            Total::Overwritten(words) => Some(words.as_ptr().wrapping_add(start)),
            Total::AddedTo(words) => Some(words.as_ptr().wrapping_add(next)),
            Total::WithPrevious => None,
        }));
    }

    #[inline(always)]
    fn fetch(&mut self, lines: usize) {
        for line in self.fetched..self.fetched + lines {
            if let Some(start) = self.starts.get(line >> self.lines_each.trailing_zeros()) {
                prefetch::<false>(start.wrapping_add((line & (self.lines_each - 1)) * LINE_WORDS));
            }
        }
        self.fetched += lines;
    }
}

pub(super) fn spun_sums<L: Lanes>(
    lanes: L,
    multiplier: impl Multiplier<L>,
    wiring: &Wiring,
    stretch: Stretch<'_>,
) {
    match stretch.pack_parts {
        1 => tiles::<L, _, 1, 2>(lanes, multiplier, wiring, stretch),
        _ => tiles::<L, _, 2, 1>(lanes, multiplier, wiring, stretch),
    }
}

/// Works on `ROWS` rows at a time, so that there are always four sums to hide each other's latency.
fn tiles<L: Lanes, M: Multiplier<L>, const PACK_PARTS: usize, const ROWS: usize>(
    lanes: L,
    multiplier: M,
    wiring: &Wiring,
    Stretch { positions, inputs, packs, mut totals, .. }: Stretch<'_>,
) {
    let (length, rows) = (positions.len(), wiring.rows);
    assert!(length.is_power_of_two() && length >= rows);
    assert!(inputs.iter().chain(&packs).all(|words| words.len() == length));
    assert!(totals.len() == wiring.sums * 2 * PACK_PARTS);
    assert!(totals.iter().all(|total| match total {
        Total::Overwritten(words) | Total::AddedTo(words) => words.len() == length,
        Total::WithPrevious => true,
    }));
    let columns = (length / rows).min(L::WIDTH);
    let (own_rows, tile_words) = (rows * columns / L::WIDTH, rows * columns);
    let most =
        |count: fn(&Chunk) -> usize| wiring.chunks.iter().map(count).max().unwrap_or(0) * L::WIDTH;
    let input_tile = &mut Tile::new(own_rows, 2 * most(|chunk| chunk.inputs.len()));
    let pack_tile = &mut Tile::new(rows, PACK_PARTS * M::VECTORS * most(|chunk| chunk.packs.len()));
    let total_tile = &mut Tile::new(own_rows, totals.len() * L::WIDTH);
    let next_chunk = &mut NextChunk { lines_each: tile_words / LINE_WORDS, ..NextChunk::default() };
    let operands = wiring.chunks.iter().map(|chunk| {
        let inputs = chunk.inputs.iter().flat_map(|input| &inputs[2 * input..][..2]);
        let packs = chunk.packs.iter().flat_map(|pack| &packs[PACK_PARTS * pack..][..PACK_PARTS]);
        inputs.chain(packs).copied().collect()
    });
    let operands: Vec<Vec<&[u64]>> = operands.collect();

    for start in (0..length).step_by(tile_words) {
        let places = &Places::new::<L>(positions, start, rows, columns);
        // SAFETY: here and below, the places lie within the operands, whose lengths were checked,
        // and the tiles have room for the largest chunk and for every total.
        enabled!(lanes, {
            total_tile.clear();
            for (index, total) in totals.iter().enumerate() {
                if let Total::AddedTo(words) = total {
                    total_tile.gather((lanes, Whole), index, words, places);
                }
            }
        });
        for (index, chunk) in wiring.chunks.iter().enumerate() {
            enabled!(lanes, {
                for (at, words) in operands[index].iter().enumerate() {
                    match at.checked_sub(2 * chunk.inputs.len()) {
                        Some(at) => pack_tile.gather((lanes, multiplier), at, words, places),
                        None => input_tile.gather((lanes, Whole), at, words, places),
                    }
                }
            });
            match operands.get(index + 1) {
                Some(next) => next_chunk.expect(next, start, &[], start),
                None => next_chunk.expect(&operands[0], start + tile_words, &totals, start),
            }
            let tiles = [&mut *input_tile, &mut *pack_tile, &mut *total_tile];
            enabled!(lanes, {
                multiply::<L, M, PACK_PARTS, ROWS>((lanes, multiplier), chunk, tiles, next_chunk)
            });
        }
        enabled!(lanes, {
            for (index, total) in totals.iter_mut().enumerate().rev() {
                if let Total::Overwritten(words) | Total::AddedTo(words) = total {
                    total_tile.scatter(lanes, index, words, places);
                    continue;
                }
                let previous = index.checked_sub(1).expect("the first part is a total");
                for row in 0..own_rows {
                    let to = total_tile.row(row).add(previous * L::WIDTH);
                    let sum = lanes.add(lanes.zero(), lanes.load(to));
                    lanes.store(
                        to,
                        lanes.reduce_addends(lanes.add(sum, lanes.load(to.add(L::WIDTH)))),
                    );
                }
            }
        });
    }
}

/// Adds the products of one chunk to the totals' tile.
///
/// # Safety
/// The tiles hold the chunk's operands and all totals.
#[inline(always)]
unsafe fn multiply<L: Lanes, M: Multiplier<L>, const PACK_PARTS: usize, const ROWS: usize>(
    (lanes, multiplier): (L, M),
    chunk: &Chunk,
    [inputs, packs, totals]: [&mut Tile; 3],
    next_chunk: &mut NextChunk,
) {
    let (own_rows, rows) = (inputs.rows, packs.rows);
    let steps = chunk.runs.len() * own_rows / ROWS;
    let lines_a_step = (next_chunk.starts.len() * next_chunk.lines_each).div_ceil(steps);
    for runs in chunk.runs.chunks(SUMS_ABREAST / M::VECTORS) {
        for row in (0..own_rows).step_by(ROWS) {
            for run in runs {
                next_chunk.fetch(lines_a_step);
                let mut at = [[std::ptr::null_mut(); 3]; ROWS];
                for k in 0..ROWS {
                    let total =
                        totals.row(row + k).wrapping_add(run.sum * 2 * PACK_PARTS * L::WIDTH);
                    at[k] =
                        [inputs.row(row + k), packs.row((row + k + run.spin) & (rows - 1)), total];
                }
                let mut rest = &chunk.terms[run.terms.clone()];
                while !rest.is_empty() {
                    let terms;
                    (terms, rest) = rest.split_at(rest.len().min(multiplier.capacity(lanes)));
                    // SAFETY: by this function's contract.
                    unsafe {
                        add_products::<L, M, PACK_PARTS, ROWS>((lanes, multiplier), terms, at)
                    };
                }
            }
        }
    }
}

/// # Safety
/// Each row of `at` points to the inputs and packs that `terms` name, and to the parts of a total.
#[inline(always)]
unsafe fn add_products<L: Lanes, M: Multiplier<L>, const PACK_PARTS: usize, const ROWS: usize>(
    (lanes, multiplier): (L, M),
    terms: &[[u32; 2]],
    at: [[*mut u64; 3]; ROWS],
) {
    // Sum `k` is that of this row, this part of the packs and this part of the inputs.
    let of = |k: usize| (k / (2 * PACK_PARTS), k / 2 % PACK_PARTS, k % 2);
    let total = |k: usize| at[of(k).0][2].wrapping_add(k % (2 * PACK_PARTS) * L::WIDTH);
    let (mut sums, words) = ([multiplier.zero(lanes); 4], M::VECTORS * L::WIDTH);
    macro_rules! add {
        ($term:expr) => {
            for k in 0..4 {
                let (row, pack_part, input_part) = of(k);
                let input = at[row][0].add((2 * $term[0] as usize + input_part) * L::WIDTH);
                let pack = at[row][1].add((PACK_PARTS * $term[1] as usize + pack_part) * words);
                sums[k] = multiplier.multiply_add(lanes, sums[k], lanes.load(input), pack);
            }
        };
    }
    // SAFETY: by this function's contract.
    unsafe {
        let (pairs, odd) = terms.as_chunks::<2>();
        for [first, second] in pairs {
            add!(first);
            add!(second);
        }
        if let [last] = odd {
            add!(last);
        }
        for k in 0..4 {
            lanes.store(total(k), multiplier.reduce(lanes, sums[k], lanes.load(total(k))));
        }
    }
}
