//! The second factor of a product: transposed, tiled, and turned by RowShifter.

use super::error::expect_count;
use super::keys::encrypt_each;
use super::slots::{each, filtered_sum, levelled};
use super::{Encrypt, Layout, Matrix, Packed, Result, Size};
use crate::{Backend, Leveled};

/// An encrypted `n` by `p` matrix in the Volley Revolver encoding: its columns lie in the rows of
/// a ciphertext, and repeat downwards until the block is full.
///
/// Columns longer than a block's row continue in further ciphertexts. If there are more columns
/// than the shorter side of a block, they form groups of that many, each tiled on its own.
#[derive(Clone, Debug)]
pub struct Revolver<C> {
    layout: Layout,
    size: Size,
    blocks: Vec<C>,
}

/// One group of columns, and the ciphertexts that hold them.
pub(super) struct Cylinder<'a, C> {
    pub layout: Layout,
    /// How many columns take turns down the rows: the paper's `p`.
    pub period: usize,
    pub blocks: &'a [C],
}

/// A group must fit down the rows of the factor, and along a row of the product.
pub(super) fn group_width(layout: Layout) -> usize {
    layout.block().rows.min(layout.block().columns)
}

/// The groups of a matrix, and the ciphertexts of each.
fn grid(layout: Layout, size: Size) -> Size {
    Size::new(
        size.columns.div_ceil(group_width(layout)),
        size.rows.div_ceil(layout.block().columns),
    )
}

fn period(layout: Layout, size: Size, group: usize) -> usize {
    group_width(layout).min(size.columns - group * group_width(layout))
}

impl<C> Revolver<C> {
    /// Transposes, tiles and encrypts a matrix of any size: the paper's map τ_b.
    pub fn encrypt<E>(key: &E, layout: Layout, matrix: &Matrix) -> Result<Self>
    where
        E: Encrypt<Ciphertext = C>,
    {
        let grid = grid(layout, matrix.size());
        let blocks = encrypt_each(key, grid.area(), |index| {
            let (group, top) =
                (index / grid.columns, index % grid.columns * layout.block().columns);
            let (left, period) =
                (group * group_width(layout), period(layout, matrix.size(), group));
            layout.fill(|row, column| matrix.padded(top + column, left + row % period))
        })?;
        Self::from_blocks(layout, matrix.size(), blocks)
    }

    /// How many ciphertexts a matrix of `size` takes.
    pub fn block_count(layout: Layout, size: Size) -> usize {
        grid(layout, size).area()
    }

    /// Puts a matrix together again from its [`blocks`](Self::blocks).
    pub fn from_blocks(layout: Layout, size: Size, blocks: Vec<C>) -> Result<Self> {
        expect_count("ciphertexts", Self::block_count(layout, size.non_empty()?), blocks.len())?;
        Ok(Self { layout, size, blocks })
    }

    /// How it lies in its ciphertexts.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The rows and columns of the matrix before it was transposed.
    pub fn size(&self) -> Size {
        self.size
    }

    /// Its ciphertexts, group by group.
    pub fn blocks(&self) -> &[C] {
        &self.blocks
    }

    pub(super) fn cylinders(&self) -> Vec<Cylinder<'_, C>> {
        let (layout, size) = (self.layout, self.size);
        let groups = self.blocks.chunks(grid(layout, size).columns).enumerate();
        groups
            .map(|(group, blocks)| Cylinder { layout, period: period(layout, size, group), blocks })
            .collect()
    }
}

impl<C: Leveled> Revolver<C> {
    /// The same ciphertexts, read as the tiled matrix that they hold, one group below the other.
    pub fn tiled(&self) -> Result<Packed<C>> {
        let rows = grid(self.layout, self.size).rows * self.layout.block().rows;
        Packed::from_blocks(self.layout, Size::new(rows, self.size.rows), self.blocks.clone())
    }

    /// RowShifter, `turns` times over: row `i` receives column `(i + turns) mod p`.
    ///
    /// One rotation if `p` divides the rows of a block. Otherwise two, and one level, for any
    /// number of turns.
    pub fn row_shifter<B>(&self, backend: &B, turns: usize) -> Result<Self>
    where
        B: Backend<Ciphertext = C>,
    {
        self.layout.expect_backend(backend)?;
        let groups = each(self.cylinders(), |cylinder| {
            let turns = turns % cylinder.period;
            each(cylinder.blocks, |block| {
                let rotated = backend.rotate(block, self.layout.up(turns))?;
                match cylinder.turns_freely(self.layout.block().rows) {
                    true => Ok(rotated),
                    false => cylinder.mend(backend, &rotated, turns),
                }
            })
        })?;
        Ok(Self { layout: self.layout, size: self.size, blocks: levelled(&groups.concat()) })
    }
}

impl<C: Leveled> Cylinder<'_, C> {
    /// Whether a bare rotation keeps the pattern in the first `rows` rows: either the pattern
    /// closes on itself, or the rows that wrap around never get that far up.
    pub fn turns_freely(&self, rows: usize) -> bool {
        let all = self.layout.block().rows;
        all.is_multiple_of(self.period) || rows + self.period - 1 <= all
    }

    /// The second step of the general RowShifter: a rotation by `turns` rows has wrapped that many
    /// around, out of step, and the rows one period above replace them.
    pub fn mend<B>(&self, backend: &B, rotated: &C, turns: usize) -> Result<C>
    where
        B: Backend<Ciphertext = C>,
    {
        let sound = self.layout.block().rows - turns;
        let above = backend.rotate(rotated, -self.layout.up(self.period))?;
        let upper = self.layout.fill(|row, _| f64::from(row < sound));
        let lower = upper.iter().map(|kept| 1.0 - kept).collect();
        filtered_sum(backend, [(rotated, upper), (&above, lower)])
    }
}
