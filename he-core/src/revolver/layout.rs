//! How the slots of a ciphertext are read as rows and columns.

use super::error::expect_count;
use super::{Error, Result, Size};
use crate::Backend;

/// The block of a matrix that one ciphertext holds, row by row.
///
/// Its sides are powers of two, and it repeats until the slots are full, so a rotation of the
/// ciphertext is a rotation of the block. A smaller matrix is padded with zeros, and a larger one
/// takes a ciphertext for each block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    slots: usize,
    block: Size,
}

impl Layout {
    /// Blocks of `rows` by `columns`, each rounded up to a power of two, in ciphertexts of `slots`
    /// slots, which is [`Chain::slots`](crate::Chain::slots).
    pub fn new(slots: usize, rows: usize, columns: usize) -> Result<Self> {
        let size = Size::new(rows, columns).non_empty()?;
        let rounded = |side: usize| side.checked_next_power_of_two().unwrap_or(usize::MAX);
        let block = Size::new(rounded(rows), rounded(columns));
        if block.area() > slots || !slots.is_multiple_of(block.area()) {
            return Err(Error::TooLarge { size, slots });
        }
        Ok(Self { slots, block })
    }

    /// As many rows of at least `columns` values as the slots hold: the layout for images of that
    /// many pixels.
    pub fn with_columns(slots: usize, columns: usize) -> Result<Self> {
        Self::new(slots, slots / Self::new(slots, 1, columns)?.block.columns, columns)
    }

    /// The rows and columns of a block.
    pub fn block(self) -> Size {
        self.block
    }

    /// How many blocks a matrix of `size` takes, down and across.
    pub(super) fn grid(self, size: Size) -> Size {
        Size::new(size.rows.div_ceil(self.block.rows), size.columns.div_ceil(self.block.columns))
    }

    /// The slots of the block whose values are `entry(row, column)`.
    pub(super) fn fill(self, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut block = Vec::with_capacity(self.block.area());
        for row in 0..self.block.rows {
            block.extend((0..self.block.columns).map(|column| entry(row, column)));
        }
        block.repeat(self.slots / block.len())
    }

    /// The slots of the block whose rows all hold `entry(column)`.
    pub(super) fn fill_rows(self, entry: impl Fn(usize) -> f64) -> Vec<f64> {
        let row: Vec<f64> = (0..self.block.columns).map(entry).collect();
        row.repeat(self.slots / row.len())
    }

    /// The steps of a rotation that moves every row up by `rows`.
    pub(super) fn up(self, rows: usize) -> isize {
        (rows * self.block.columns) as isize
    }

    pub(super) fn expect_slots(self, slots: usize) -> Result<()> {
        expect_count("slots in a ciphertext of this layout", self.slots, slots)
    }

    pub(super) fn expect_backend(self, backend: &impl Backend) -> Result<()> {
        self.expect_slots(backend.chain().slots())
    }

    pub(super) fn expect_same(self, other: Self) -> Result<()> {
        if self == other { Ok(()) } else { Err(Error::Layouts(self, other)) }
    }

    /// Checks that a row holds an image of `size`.
    pub(super) fn expect_room(self, size: Size) -> Result<()> {
        if size.non_empty()?.area() > self.block.columns {
            return Err(Error::TooLarge { size, slots: self.block.columns });
        }
        Ok(())
    }
}

impl std::fmt::Display for Layout {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} in {} slots", self.block, self.slots)
    }
}
