//! The database encoding, with its shifts and sums.

use super::error::expect_count;
use super::keys::encrypt_each;
use super::slots::{each, filtered_sum, levelled, row_totals, run_sum, total};
use super::{Decrypt, Encrypt, Layout, Matrix, Result, Size};
use crate::{Backend, Leveled};
use std::collections::BTreeMap;

/// An encrypted matrix in the database encoding: row by row, a ciphertext to a block.
///
/// The columns that pad it hold zeros. The rows that pad it may hold anything.
#[derive(Clone, Debug)]
pub struct Packed<C> {
    layout: Layout,
    size: Size,
    blocks: Vec<C>,
}

impl<C> Packed<C> {
    /// Encodes and encrypts a matrix of any size.
    pub fn encrypt<E>(key: &E, layout: Layout, matrix: &Matrix) -> Result<Self>
    where
        E: Encrypt<Ciphertext = C>,
    {
        let (block, grid) = (layout.block(), layout.grid(matrix.size()));
        let blocks = encrypt_each(key, grid.area(), |index| {
            let (top, left) =
                (index / grid.columns * block.rows, index % grid.columns * block.columns);
            layout.fill(|row, column| matrix.padded(top + row, left + column))
        })?;
        Self::from_blocks(layout, matrix.size(), blocks)
    }

    /// Puts a matrix together again from its [`blocks`](Self::blocks).
    pub fn from_blocks(layout: Layout, size: Size, blocks: Vec<C>) -> Result<Self> {
        expect_count("ciphertexts", layout.grid(size.non_empty()?).area(), blocks.len())?;
        Ok(Self { layout, size, blocks })
    }

    /// The matrix, with its noise. Round it before anyone else sees it: see
    /// [`SecretKey::decrypt`](crate::SecretKey::decrypt).
    pub fn decrypt(&self, key: &impl Decrypt<C>) -> Result<Matrix>
    where
        C: Sync,
    {
        let slots = each(&self.blocks, |block| Ok(key.decrypt_slots(block)?))?;
        slots.iter().try_for_each(|slots| self.layout.expect_slots(slots.len()))?;
        Matrix::from_fn(self.size.rows, self.size.columns, |row, column| {
            let (block, slot) = self.place(row, column);
            slots[block][slot]
        })
    }

    /// How it lies in its ciphertexts.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// Its rows and columns, without the padding.
    pub fn size(&self) -> Size {
        self.size
    }

    /// Its ciphertexts, by rows of blocks.
    pub fn blocks(&self) -> &[C] {
        &self.blocks
    }

    /// The blocks that share their rows, for each row of blocks.
    pub(super) fn bands(&self) -> Vec<&[C]> {
        self.blocks.chunks(self.grid().columns).collect()
    }

    fn grid(&self) -> Size {
        self.layout.grid(self.size)
    }

    /// The block and the slot of an entry.
    fn place(&self, row: usize, column: usize) -> (usize, usize) {
        let Size { rows, columns } = self.layout.block();
        (
            row / rows * self.grid().columns + column / columns,
            row % rows * columns + column % columns,
        )
    }
}

impl<C: Leveled> Packed<C> {
    /// How many more multiplications it can take.
    pub fn level(&self) -> usize {
        self.blocks.iter().map(C::level).min().unwrap_or(0)
    }

    /// Moves every row up by one, and the first to the end.
    ///
    /// One rotation if the matrix has exactly a block's rows. Otherwise two, and a level.
    pub fn row_shift<B: Backend<Ciphertext = C>>(&self, backend: &B) -> Result<Self> {
        if self.size.rows == self.layout.block().rows {
            return self.map(backend, |block| Ok(backend.rotate(block, self.layout.up(1))?));
        }
        self.rearranged(backend, |row, column| ((row + 1) % self.size.rows, column))
    }

    /// The incomplete column shift: moves every entry left by one, the first of each row to the end
    /// of the row above, and the very first to the very end.
    ///
    /// One rotation if the matrix is exactly one block. Otherwise up to three, and a level.
    pub fn column_shift<B: Backend<Ciphertext = C>>(&self, backend: &B) -> Result<Self> {
        if self.size == self.layout.block() {
            return self.map(backend, |block| Ok(backend.rotate(block, 1)?));
        }
        self.rearranged(backend, |row, column| match column + 1 < self.size.columns {
            true => (row, column + 1),
            false => ((row + 1) % self.size.rows, 0),
        })
    }

    /// SumRowVec: the sum of all rows, in every row.
    ///
    /// `log2` of a block's rows in rotations, and a level only if there are padding rows to clear.
    pub fn sum_row_vec<B: Backend<Ciphertext = C>>(&self, backend: &B) -> Result<Self> {
        self.layout.expect_backend(backend)?;
        let (rows, bands) = (self.layout.block().rows, self.bands());
        let sums = each(0..self.grid().columns, |across| {
            let stack = bands.iter().map(|band| &band[across]);
            let sum = if self.size.rows.is_multiple_of(rows) {
                backend.sum(&stack.collect::<Vec<_>>())?
            } else {
                let real_rows = |down: usize| {
                    self.layout.fill(|row, _| f64::from(down * rows + row < self.size.rows))
                };
                filtered_sum(backend, stack.zip((0..).map(real_rows)))?
            };
            run_sum(backend, &sum, self.layout.up(1), rows)
        })?;
        Ok(self.with_blocks(&vec![sums; bands.len()].concat()))
    }

    /// SumColVec: the sum of each row, in every column of that row.
    ///
    /// One level. For `n` columns, `log2 n` rotations to sum and as many to broadcast; the
    /// broadcast takes up to twice that if `n` is no power of two.
    pub fn sum_col_vec<B: Backend<Ciphertext = C>>(&self, backend: &B) -> Result<Self> {
        self.layout.expect_backend(backend)?;
        let (columns, across) = (self.layout.block().columns, self.grid().columns);
        let bands = each(self.bands(), |band| {
            let sum = total(backend, band)?;
            let totals = row_totals(backend, self.layout, &sum, self.size.columns.min(columns))?;
            let mut band = Vec::new();
            if across > 1 {
                band.resize(across - 1, run_sum(backend, &totals, -1, columns)?);
            }
            band.push(run_sum(backend, &totals, -1, self.size.columns - (across - 1) * columns)?);
            Ok(band)
        })?;
        Ok(self.with_blocks(&bands.concat()))
    }

    pub(super) fn with_blocks(&self, blocks: &[C]) -> Self {
        Self { layout: self.layout, size: self.size, blocks: levelled(blocks) }
    }

    pub(super) fn map<B: Backend<Ciphertext = C>>(
        &self,
        backend: &B,
        work: impl Fn(&C) -> Result<C> + Send + Sync,
    ) -> Result<Self> {
        self.layout.expect_backend(backend)?;
        Ok(self.with_blocks(&each(&self.blocks, work)?))
    }

    /// The matrix that takes each entry from `source(row, column)`. Entries that come equally far
    /// from the same block share a rotation and a mask.
    fn rearranged<B: Backend<Ciphertext = C>>(
        &self,
        backend: &B,
        source: impl Fn(usize, usize) -> (usize, usize),
    ) -> Result<Self> {
        self.layout.expect_backend(backend)?;
        let block = self.layout.block();
        let mut moves = vec![BTreeMap::new(); self.blocks.len()];
        for (row, column) in self.size.positions() {
            let (from_row, from_column) = source(row, column);
            let (to, from) = (self.place(row, column), self.place(from_row, from_column));
            let steps = (from.1 + block.area() - to.1) % block.area();
            let mask = moves[to.0].entry((from.0, steps));
            mask.or_insert_with(|| vec![false; block.area()])[to.1] = true;
        }
        let blocks = each(moves, |moves| {
            let rotated = each(&moves, |(&(from, steps), _)| {
                Ok(backend.rotate(&self.blocks[from], steps as isize)?)
            })?;
            let masks = moves.values().map(|kept| {
                self.layout.fill(|row, column| f64::from(kept[row * block.columns + column]))
            });
            filtered_sum(backend, rotated.iter().zip(masks))
        })?;
        Ok(self.with_blocks(&blocks))
    }
}
