//! Sums of products with spun packs, blocked like a matrix product.
//!
//! Picture the slots as rows. A spin moves a slot up its column, and the evaluations of a column
//! lie together in a limb, though out of order. So a *tile* of neighbouring columns is copied out
//! once, a column to a lane and its rows in order. A spin is then a mere offset into the tile.
#![allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]

use super::lanes::{LINE_WORDS, Lanes};
use super::prefetch::prefetch;
use super::wiring::{Chunk, Wiring};

/// So many sums go down the rows together, and keep the packs' rows in the first-level cache.
const SUMS_ABREAST: usize = 8;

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

/// Words as `[row][operand][lane]`.
struct Tile {
    words: Vec<u64>,
    start: usize,
    stride: usize,
}

impl Tile {
    fn new(rows: usize, words_a_row: usize) -> Self {
        // An odd number of cache lines, so that the rows fall in different sets.
        let stride = (words_a_row.div_ceil(LINE_WORDS) | 1) * LINE_WORDS;
        let words = vec![0; rows * stride + LINE_WORDS];
        let start = words.as_ptr().align_offset(LINE_WORDS * size_of::<u64>()) % LINE_WORDS;
        Self { words, start, stride }
    }

    #[inline(always)]
    fn row(&mut self, row: usize) -> *mut u64 {
        self.words.as_mut_ptr().wrapping_add(self.start + row * self.stride)
    }

    /// Copies `limbs` to the operands from `first` on.
    ///
    /// # Safety
    /// The tile has those operands and the rows of `places`, which lie within every limb.
    #[inline(always)]
    unsafe fn gather<L: Lanes, const PARTS: usize>(
        &mut self,
        first: usize,
        limbs: [&[u64]; PARTS],
        places: &[u32],
    ) {
        for (row, places) in places.chunks_exact(L::WIDTH).enumerate() {
            let to = self.row(row);
            for lane in 0..L::WIDTH {
                let place = places[lane] as usize;
                for part in 0..PARTS {
                    // SAFETY: by this function's contract.
                    unsafe {
                        *to.add((first + part) * L::WIDTH + lane) =
                            *limbs[part].get_unchecked(place);
                    }
                }
            }
        }
    }

    /// The reverse of `gather`, on the same conditions.
    #[inline(always)]
    unsafe fn scatter<L: Lanes>(&mut self, operand: usize, limb: &mut [u64], places: &[u32]) {
        for (row, places) in places.chunks_exact(L::WIDTH).enumerate() {
            let from = self.row(row);
            for lane in 0..L::WIDTH {
                // SAFETY: by this function's contract.
                unsafe {
                    *limb.get_unchecked_mut(places[lane] as usize) =
                        *from.add(operand * L::WIDTH + lane);
                }
            }
        }
    }
}

/// The cache lines that the next chunk will read, fetched a few at a time during this one.
#[derive(Default)]
struct NextChunk {
    starts: Vec<*const u64>,
    lines_each: usize,
    fetched: usize,
}

impl NextChunk {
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

#[inline(always)]
pub(super) fn spun_sums<L: Lanes>(lanes: L, wiring: &Wiring, stretch: Stretch<'_>) {
    match stretch.pack_parts {
        1 => tiles::<L, 1, 2>(lanes, wiring, stretch),
        _ => tiles::<L, 2, 1>(lanes, wiring, stretch),
    }
}

/// Works on `ROWS` rows at a time, so that there are always four sums to hide each other's latency.
#[inline(always)]
fn tiles<L: Lanes, const PACK_PARTS: usize, const ROWS: usize>(
    lanes: L,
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
    // With fewer columns than lanes, the lanes share them and start at different rows.
    let columns = (length / rows).min(L::WIDTH);
    let (own_rows, tile_words) = (rows * columns / L::WIDTH, rows * columns);
    let most = |count: fn(&Chunk) -> usize| wiring.chunks.iter().map(count).max().unwrap_or(0);
    let mut input_tile = Tile::new(own_rows, most(|chunk| chunk.inputs.len()) * 2 * L::WIDTH);
    let mut pack_tile = Tile::new(rows, most(|chunk| chunk.packs.len()) * PACK_PARTS * L::WIDTH);
    let mut total_tile = Tile::new(own_rows, totals.len() * L::WIDTH);
    let mut next_chunk = NextChunk { lines_each: tile_words / LINE_WORDS, ..NextChunk::default() };
    let mut places = vec![0; rows * L::WIDTH];

    for start in (0..length).step_by(tile_words) {
        for (index, place) in places.iter_mut().enumerate() {
            let lane = index % L::WIDTH;
            let row = (index / L::WIDTH + lane / columns * own_rows) & (rows - 1);
            *place =
                u32::from(positions[start + lane % columns * rows + row]) & (length as u32 - 1);
        }
        let own_places = &places[..tile_words];
        total_tile.words.fill(0);
        // SAFETY: the places lie within the operands, whose lengths were checked, and the tiles
        // have room for the largest chunk and for every total.
        unsafe {
            for (index, total) in totals.iter().enumerate() {
                if let Total::AddedTo(words) = total {
                    total_tile.gather::<L, 1>(index, [words], own_places);
                }
            }
            for (index, chunk) in wiring.chunks.iter().enumerate() {
                for (at, &input) in chunk.inputs.iter().enumerate() {
                    let parts = [inputs[2 * input], inputs[2 * input + 1]];
                    input_tile.gather::<L, 2>(2 * at, parts, own_places);
                }
                for (at, &pack) in chunk.packs.iter().enumerate() {
                    let parts = std::array::from_fn(|part| packs[PACK_PARTS * pack + part]);
                    pack_tile.gather::<L, PACK_PARTS>(PACK_PARTS * at, parts, &places);
                }

                let (next, next_start) = match wiring.chunks.get(index + 1) {
                    Some(next) => (next, start),
                    None => (&wiring.chunks[0], start + tile_words),
                };
                let next_inputs = next.inputs.iter().flat_map(|input| &inputs[2 * input..][..2]);
                let next_packs =
                    next.packs.iter().flat_map(|pack| &packs[PACK_PARTS * pack..][..PACK_PARTS]);
                next_chunk.starts.clear();
                next_chunk.starts.extend(
                    next_inputs
                        .chain(next_packs)
                        .map(|words| words.as_ptr().wrapping_add(next_start)),
                );
                if next_start != start {
                    next_chunk.starts.extend(totals.iter().filter_map(|total| match total {
                        Total::Overwritten(words) => Some(words.as_ptr().wrapping_add(start)),
                        Total::AddedTo(words) => Some(words.as_ptr().wrapping_add(next_start)),
                        Total::WithPrevious => None,
                    }));
                }
                next_chunk.fetched = 0;
                let tiles = [&mut input_tile, &mut pack_tile, &mut total_tile];
                multiply::<L, PACK_PARTS, ROWS>(
                    lanes,
                    chunk,
                    [own_rows, rows],
                    tiles,
                    &mut next_chunk,
                );
            }
            for index in (0..totals.len()).rev() {
                match &mut totals[index] {
                    Total::Overwritten(words) | Total::AddedTo(words) => {
                        total_tile.scatter::<L>(index, words, own_places);
                    }
                    Total::WithPrevious => {
                        let previous = index.checked_sub(1).expect("the first part is a total");
                        for row in 0..own_rows {
                            let to = total_tile.row(row).add(previous * L::WIDTH);
                            let sum = lanes.add(lanes.zero(), lanes.load(to));
                            let sum = lanes.add(sum, lanes.load(to.add(L::WIDTH)));
                            lanes.store(to, lanes.reduce_addends(sum));
                        }
                    }
                }
            }
        }
    }
}

/// Adds the products of one chunk to the totals' tile.
///
/// # Safety
/// The tiles hold the chunk's operands and all totals. The packs' has `rows`, the others `own_rows`.
#[inline(always)]
unsafe fn multiply<L: Lanes, const PACK_PARTS: usize, const ROWS: usize>(
    lanes: L,
    chunk: &Chunk,
    [own_rows, rows]: [usize; 2],
    [inputs, packs, totals]: [&mut Tile; 3],
    next_chunk: &mut NextChunk,
) {
    let steps = chunk.runs.len() * own_rows / ROWS;
    let lines_a_step = (next_chunk.starts.len() * next_chunk.lines_each).div_ceil(steps);
    for runs in chunk.runs.chunks(SUMS_ABREAST) {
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
                    (terms, rest) = rest.split_at(rest.len().min(lanes.capacity()));
                    // SAFETY: by this function's contract.
                    unsafe { add_products::<L, PACK_PARTS, ROWS>(lanes, terms, at) };
                }
            }
        }
    }
}

/// # Safety
/// Each row of `at` points to the inputs and packs that `terms` name, and to the parts of a total.
#[inline(always)]
unsafe fn add_products<L: Lanes, const PACK_PARTS: usize, const ROWS: usize>(
    lanes: L,
    terms: &[[u32; 2]],
    at: [[*mut u64; 3]; ROWS],
) {
    // Sum `k` is that of this row, this part of the packs and this part of the inputs.
    let of = |k: usize| (k / (2 * PACK_PARTS), k / 2 % PACK_PARTS, k % 2);
    let total = |k: usize| at[of(k).0][2].wrapping_add(k % (2 * PACK_PARTS) * L::WIDTH);
    let mut sums = [lanes.zero(); 4];
    macro_rules! add {
        ($term:expr) => {
            for k in 0..4 {
                let (row, pack_part, input_part) = of(k);
                let input = at[row][0].add((2 * $term[0] as usize + input_part) * L::WIDTH);
                let pack = at[row][1].add((PACK_PARTS * $term[1] as usize + pack_part) * L::WIDTH);
                sums[k] = lanes.multiply_add(sums[k], lanes.load(input), lanes.load(pack));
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
            lanes.store(total(k), lanes.reduce(lanes.add(sums[k], lanes.load(total(k)))));
        }
    }
}
