//! The size of a tensor.

use serde::{Deserialize, Serialize};

/// The size of one image, or of what a layer makes of it. Values lie in channel, row, column order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    /// Planes: 1 for grey, 3 for colour.
    pub channels: usize,
    /// Rows of a plane. A network that takes flat vectors has one channel of one row.
    pub height: usize,
    /// Columns of a plane.
    pub width: usize,
}

impl Shape {
    /// The number of values.
    pub fn size(&self) -> usize {
        self.channels * self.plane()
    }

    /// A value to a channel, as a dense layer gives them.
    pub(crate) fn vector(channels: usize) -> Self {
        Self { channels, height: 1, width: 1 }
    }

    pub(crate) fn sizes(&self) -> [usize; 3] {
        [self.channels, self.height, self.width]
    }

    pub(crate) fn of([channels, height, width]: [usize; 3]) -> Self {
        Self { channels, height, width }
    }

    /// The channel, row and column of an element.
    pub(crate) fn place(&self, element: usize) -> [usize; 3] {
        [element / self.plane(), element / self.width % self.height, element % self.width]
    }

    pub(crate) fn element(&self, [channel, row, column]: [usize; 3]) -> usize {
        (channel * self.height + row) * self.width + column
    }

    /// The number of values in one channel.
    pub fn plane(&self) -> usize {
        self.height * self.width
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}x{}x{}", self.channels, self.height, self.width)
    }
}
