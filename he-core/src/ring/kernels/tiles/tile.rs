//! Copying columns of limbs into a tile, and back.

use super::multiplier::Multiplier;
use crate::ring::kernels::lanes::{LINE_WORDS, Lanes};
use crate::ring::kernels::vector::each;

/// Where the words of one tile lie in a limb.
pub(super) struct Places {
    /// As `[row][lane]`.
    by_row: Vec<u32>,
    start: usize,
    /// If every lane has a column of its own and all lie alike, the row of each word of a column.
    /// Whole vectors can then be moved. Otherwise it is empty.
    rows_in_order: Vec<u32>,
}

impl Places {
    /// The tile at `start`. With fewer columns than lanes, lanes share them and start at different
    /// rows. Every place is below the number of `positions`, a power of two.
    pub fn new<L: Lanes>(positions: &[u16], start: usize, rows: usize, columns: usize) -> Self {
        let place = |index: usize| {
            let lane = index % L::WIDTH;
            let row = (index / L::WIDTH + (lane >> columns.ilog2()) * (rows * columns / L::WIDTH))
                & (rows - 1);
            u32::from(positions[start + (lane & (columns - 1)) * rows + row])
                & (positions.len() as u32 - 1)
        };
        let by_row: Vec<u32> = (0..rows * L::WIDTH).map(place).collect();
        let mut rows_in_order = vec![0; rows];
        for (row, places) in by_row.chunks_exact(L::WIDTH).enumerate() {
            let offset = (places[0] as usize).wrapping_sub(start);
            let is_alike =
                (0..L::WIDTH).all(|lane| places[lane] == places[0] + (lane * rows) as u32);
            if columns < L::WIDTH || offset >= rows || !is_alike {
                rows_in_order.clear();
                break;
            }
            rows_in_order[offset] = row as u32;
        }
        Self { by_row, start, rows_in_order }
    }
}

/// Words as `[row][vector][lane]`.
pub(super) struct Tile {
    words: Vec<u64>,
    start: usize,
    stride: usize,
    pub rows: usize,
}

impl Tile {
    pub fn new(rows: usize, words_a_row: usize) -> Self {
        // An odd number of cache lines, so that the rows fall in different sets.
        let stride = (words_a_row.div_ceil(LINE_WORDS) | 1) * LINE_WORDS;
        let words = vec![0; rows * stride + LINE_WORDS];
        let start = words.as_ptr().align_offset(LINE_WORDS * size_of::<u64>()) % LINE_WORDS;
        Self { words, start, stride, rows }
    }

    pub fn clear(&mut self) {
        self.words.fill(0);
    }

    #[inline(always)]
    pub fn row(&mut self, row: usize) -> *mut u64 {
        self.words.as_mut_ptr().wrapping_add(self.start + row * self.stride)
    }

    /// Copies `limb` to one operand of every row, in the form that `multiplier` reads.
    ///
    /// # Safety
    /// The tile has that operand. `places` was made for its rows, and for a limb of this length.
    #[inline(always)]
    pub unsafe fn gather<L: Lanes, M: Multiplier<L>>(
        &mut self,
        (lanes, multiplier): (L, M),
        operand: usize,
        limb: &[u64],
        places: &Places,
    ) {
        let (to, stride) = (self.row(0).wrapping_add(operand * M::VECTORS * L::WIDTH), self.stride);
        // SAFETY: by this function's contract.
        unsafe {
            for (quad, rows) in places.rows_in_order.as_chunks::<4>().0.iter().enumerate() {
                let vectors =
                    lanes.load_columns(limb.as_ptr().add(places.start + 4 * quad), self.rows);
                for k in 0..4 {
                    multiplier.store(lanes, to.add(rows[k] as usize * stride), vectors[k]);
                }
            }
            if places.rows_in_order.is_empty() {
                for (row, places) in
                    places.by_row.chunks_exact(L::WIDTH).take(self.rows).enumerate()
                {
                    for lane in 0..L::WIDTH {
                        *to.add(row * stride + lane) = *limb.get_unchecked(places[lane] as usize);
                    }
                }
                for row in (0..self.rows).filter(|_| M::VECTORS > 1) {
                    multiplier.store(lanes, to.add(row * stride), lanes.load(to.add(row * stride)));
                }
            }
        }
    }

    /// Copies one vector of every row back, on the conditions of `gather`.
    #[inline(always)]
    pub unsafe fn scatter<L: Lanes>(
        &mut self,
        lanes: L,
        vector: usize,
        limb: &mut [u64],
        places: &Places,
    ) {
        let (from, stride) = (self.row(0).wrapping_add(vector * L::WIDTH), self.stride);
        // SAFETY: by this function's contract.
        unsafe {
            for (quad, rows) in places.rows_in_order.as_chunks::<4>().0.iter().enumerate() {
                let vectors = each!(4, |k| lanes.load(from.add(rows[k] as usize * stride)));
                lanes.store_columns(
                    vectors,
                    limb.as_mut_ptr().add(places.start + 4 * quad),
                    self.rows,
                );
            }
            if places.rows_in_order.is_empty() {
                for (row, places) in
                    places.by_row.chunks_exact(L::WIDTH).take(self.rows).enumerate()
                {
                    for lane in 0..L::WIDTH {
                        *limb.get_unchecked_mut(places[lane] as usize) =
                            *from.add(row * stride + lane);
                    }
                }
            }
        }
    }
}
