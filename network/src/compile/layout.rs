//! Which ciphertext and slot hold each value of a tensor.
//!
//! A ciphertext is cut into equal *rows*, one for each image of the batch. Within a row, a value's
//! slot is the sum of three offsets: those of its channel, its line and its column.

use crate::Shape;
use serde::{Deserialize, Serialize};

/// More ciphertexts in one tensor than any machine could compute with.
const MOST_CIPHERTEXTS: usize = 1 << 16;
/// Each spin takes two keys.
pub(crate) const MOST_SPINS: usize = 64;

/// The rows of every ciphertext of a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Batch {
    /// The number of rows, a power of two.
    pub images: usize,
    /// The slots of a row, a power of two.
    pub row_width: usize,
    /// So many neighbouring rows are skewed alike, and count as one row for a [`Layout`].
    #[serde(default = "one")]
    pub abreast: usize,
}

fn one() -> usize {
    1
}

impl Batch {
    /// Spins that are whole parts of the ring keep the products' operands in the cache.
    pub fn new(slots: usize, images: usize) -> Self {
        Self { images, row_width: slots / images, abreast: images.div_ceil(MOST_SPINS) }
    }

    /// The slots from one spin to the next.
    pub fn spin(self) -> usize {
        self.abreast * self.row_width
    }

    pub fn slots(self) -> usize {
        self.images * self.row_width
    }
}

/// Lines or columns, dealt out like cards to `parts` ciphertexts, where they lie `stride` apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Interleaving {
    pub length: usize,
    pub parts: usize,
    pub stride: usize,
}

impl Interleaving {
    /// In one form for each arrangement, so that equal arrangements compare equal.
    pub fn new(length: usize, parts: usize, stride: usize) -> Self {
        match parts >= length {
            true => Self { length, parts: length, stride: 0 },
            false => Self { length, parts, stride },
        }
    }

    pub fn part(self, index: usize) -> usize {
        index % self.parts
    }

    pub fn offset(self, index: usize) -> usize {
        index / self.parts * self.stride
    }

    /// The indices that `part` holds.
    pub fn held_by(self, part: usize) -> impl Iterator<Item = usize> + Clone {
        (part..self.length).step_by(self.parts)
    }

    /// Those in use in the fullest part.
    pub fn offsets(self) -> Vec<usize> {
        self.held_by(0).map(|index| self.offset(index)).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub lines: Interleaving,
    pub columns: Interleaving,
    pub channels: usize,
    /// Channels are dealt out to so many parts. Those of one part lie in different *lanes*.
    pub parts: usize,
    /// A lane's offset is the sum of these, as the bits of its number select them.
    pub lanes: Vec<usize>,
    /// Within each block of so many ciphertexts, the one at `k` holds part `(k + row) % skew`.
    /// Spun weights leave their outputs like that. One means that every row holds the same part.
    pub skew: usize,
}

impl Layout {
    pub fn shape(&self) -> Shape {
        Shape { channels: self.channels, height: self.lines.length, width: self.columns.length }
    }

    /// They are numbered by the part of the lines, then of the columns, then of the channels.
    pub fn ciphertexts(&self) -> usize {
        self.lines.parts * self.columns.parts * self.parts
    }

    pub fn ciphertext(&self, line_part: usize, column_part: usize, within: usize) -> usize {
        (line_part * self.columns.parts + column_part) * self.parts + within
    }

    /// The part of the lines and that of the columns which a ciphertext holds.
    pub fn plane_parts(&self, ciphertext: usize) -> [usize; 2] {
        let plane = ciphertext / self.parts;
        [plane / self.columns.parts, plane % self.columns.parts]
    }

    pub fn lane_offset(&self, lane: usize) -> usize {
        self.lanes.iter().enumerate().map(|(bit, shift)| (lane >> bit & 1) * shift).sum()
    }

    /// The ciphertext `steps` further on within the same skewed block.
    pub fn turned(&self, ciphertext: usize, steps: usize) -> usize {
        ciphertext - ciphertext % self.skew + (ciphertext + steps) % self.skew
    }

    /// Where a channel lies in `row`: which of a plane's ciphertexts, and at what offset.
    pub fn place_of_channel(&self, channel: usize, row: usize) -> (usize, usize) {
        let within = self.turned(channel % self.parts, self.skew - row % self.skew);
        (within, self.lane_offset(channel / self.parts))
    }

    /// The channels that a ciphertext holds in `row`, each with its offset.
    pub fn channels_in(
        &self,
        ciphertext: usize,
        row: usize,
    ) -> impl Iterator<Item = (usize, usize)> {
        let channels =
            (self.turned(ciphertext % self.parts, row)..self.channels).step_by(self.parts);
        channels.enumerate().map(|(lane, channel)| (channel, self.lane_offset(lane)))
    }

    /// The ciphertext and the offset of an element, counted by channel, line and column.
    pub fn place(&self, element: usize, row: usize) -> (usize, usize) {
        let (lines, columns) = (self.lines, self.columns);
        let (line, column) = (element / columns.length % lines.length, element % columns.length);
        let (within, lane) = self.place_of_channel(element / columns.length / lines.length, row);
        let ciphertext = self.ciphertext(lines.part(line), columns.part(column), within);
        (ciphertext, lane + lines.offset(line) + columns.offset(column))
    }

    /// Calls `visit([channel, line, column], offset)` for all that a ciphertext holds in `row`.
    pub fn for_each_in(
        &self,
        ciphertext: usize,
        row: usize,
        mut visit: impl FnMut([usize; 3], usize),
    ) {
        let [line_part, column_part] = self.plane_parts(ciphertext);
        for (channel, lane) in self.channels_in(ciphertext, row) {
            for (down, line) in self.lines.held_by(line_part).enumerate() {
                let start = lane + down * self.lines.stride;
                for (across, column) in self.columns.held_by(column_part).enumerate() {
                    visit([channel, line, column], start + across * self.columns.stride);
                }
            }
        }
    }

    pub fn element(&self, [channel, line, column]: [usize; 3]) -> usize {
        (channel * self.lines.length + line) * self.columns.length + column
    }

    /// Lists of offsets, whose sums are all the slots of a row that it may use.
    pub fn footprint(&self) -> Vec<Vec<usize>> {
        let lanes = self.lanes.iter().map(|&shift| vec![0, shift]);
        [self.lines.offsets(), self.columns.offsets()].into_iter().chain(lanes).collect()
    }

    /// Whether every value has a slot of its own. It may have been read from a file.
    pub fn fits(&self, batch: Batch) -> bool {
        let is_sound = |axis: Interleaving| {
            (1..=axis.length).contains(&axis.parts)
                && axis.stride < batch.row_width
                && axis.length.div_ceil(axis.parts) <= batch.row_width
        };
        let count = self.lines.parts.saturating_mul(self.columns.parts).saturating_mul(self.parts);
        is_sound(self.lines)
            && is_sound(self.columns)
            && (1..=MOST_CIPHERTEXTS).contains(&count)
            && self.skew.is_power_of_two()
            && self.skew <= batch.images / batch.abreast
            && self.parts.is_multiple_of(self.skew)
            && self.lanes.len() <= batch.row_width.ilog2() as usize
            && self.lanes.iter().all(|&shift| shift < batch.row_width)
            && (1..=self.parts << self.lanes.len()).contains(&self.channels)
            && sums_without_overlap(&self.footprint(), batch.row_width).is_some()
    }
}

/// Every sum of one offset from each list, if they all differ and lie within a row.
pub(crate) fn sums_without_overlap(lists: &[Vec<usize>], row_width: usize) -> Option<Vec<usize>> {
    lists.iter().try_fold(vec![0], |sums, offsets| {
        let mut is_taken = vec![false; row_width];
        let all = offsets.iter().flat_map(|offset| sums.iter().map(move |sum| sum + offset));
        all.map(|slot| (!std::mem::replace(is_taken.get_mut(slot)?, true)).then_some(slot))
            .collect()
    })
}

/// Shifts that each double the lanes of a plane, the nearest first: they fill the gaps that strides
/// left, and then the rest of the row.
pub(crate) fn free_lanes(plane: [Interleaving; 2], row_width: usize) -> Option<Vec<usize>> {
    let mut used = sums_without_overlap(&plane.map(Interleaving::offsets), row_width)?;
    let (mut is_taken, mut lanes) = (vec![false; row_width], Vec::new());
    loop {
        used.iter().for_each(|&slot| is_taken[slot] = true);
        let room = row_width - used.iter().max()?;
        let is_free = |shift: &usize| used.iter().all(|slot| !is_taken[slot + shift]);
        let Some(shift) = (lanes.last().map_or(1, |last| last + 1)..room).find(is_free) else {
            return Some(lanes);
        };
        used.extend(used.clone().iter().map(|slot| slot + shift));
        lanes.push(shift);
    }
}
