//! Matrices in the clear.

use super::error::expect_count;
use super::{Error, Result};
use std::fmt;

/// The rows and columns of a matrix, an image or a kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    /// Its height.
    pub rows: usize,
    /// Its width.
    pub columns: usize,
}

impl Size {
    /// `rows` by `columns`.
    pub const fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns }
    }

    pub(super) fn area(self) -> usize {
        self.rows.saturating_mul(self.columns)
    }

    pub(super) fn non_empty(self) -> Result<Self> {
        if self.area() == 0 { Err(Error::Empty) } else { Ok(self) }
    }

    /// Every row and column, row by row.
    pub(super) fn positions(self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.rows).flat_map(move |row| (0..self.columns).map(move |column| (row, column)))
    }

    /// The positions at which `window` lies wholly inside.
    pub(super) fn places_for(self, window: Self) -> Result<Self> {
        if window.non_empty()?.rows > self.rows || window.columns > self.columns {
            return Err(Error::Window { window, image: self });
        }
        Ok(Self::new(self.rows - window.rows + 1, self.columns - window.columns + 1))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}x{}", self.rows, self.columns)
    }
}

/// A matrix, an image or a kernel in the clear, indexed by `(row, column)`. It is never empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Matrix {
    size: Size,
    values: Vec<f64>,
}

impl Matrix {
    /// Takes `values` row by row.
    pub fn new(rows: usize, columns: usize, values: Vec<f64>) -> Result<Self> {
        let size = Size::new(rows, columns).non_empty()?;
        expect_count("values", size.area(), values.len())?;
        Ok(Self { size, values })
    }

    /// Takes rows of equal length.
    pub fn from_rows(rows: &[impl AsRef<[f64]>]) -> Result<Self> {
        let columns = rows.first().map_or(0, |row| row.as_ref().len());
        for row in rows {
            expect_count("values in every row", columns, row.as_ref().len())?;
        }
        Self::from_fn(rows.len(), columns, |row, column| rows[row].as_ref()[column])
    }

    /// Asks `entry(row, column)` for each value, row by row.
    pub fn from_fn(
        rows: usize,
        columns: usize,
        mut entry: impl FnMut(usize, usize) -> f64,
    ) -> Result<Self> {
        let size = Size::new(rows, columns).non_empty()?;
        Ok(Self { size, values: size.positions().map(|(i, j)| entry(i, j)).collect() })
    }

    /// Its rows and columns.
    pub fn size(&self) -> Size {
        self.size
    }

    /// Its values, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The entry, or the zero that pads the matrix beyond its edges.
    pub(super) fn padded(&self, row: usize, column: usize) -> f64 {
        if row < self.size.rows && column < self.size.columns { self[(row, column)] } else { 0.0 }
    }
}

impl std::ops::Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.values[row * self.size.columns..][..self.size.columns][column]
    }
}

/// A line for each row, with three decimals unless the format asks for others.
impl fmt::Display for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let decimals = f.precision().unwrap_or(3);
        // Noise would show half of all zeros as negative.
        let least = 0.5 * 0.1f64.powi(decimals as i32);
        let shown = |&value: &f64| if value.abs() < least { 0.0 } else { value };
        let cells: Vec<_> =
            self.values.iter().map(|v| format!("{:.decimals$}", shown(v))).collect();
        let width = cells.iter().map(String::len).max().unwrap_or(0) + 1;
        for (index, row) in cells.chunks(self.size.columns).enumerate() {
            f.write_str(if index == 0 { "" } else { "\n" })?;
            row.iter().try_for_each(|cell| write!(f, "{cell:>width$}"))?;
        }
        Ok(())
    }
}
