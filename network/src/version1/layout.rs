//! The Volley Revolver encoding of a batch: an image to a row, a ciphertext to a channel.

use crate::Shape;
use crate::answer::{Answer, largest};
use serde::{Deserialize, Serialize};

/// The slots of the largest ring.
pub(crate) const WIDEST_ROW: usize = 1 << 16;

/// Where pixels go and where scores appear. A slot holds a value divided by its unit.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct ImageRows {
    pub input: Shape,
    /// The scores are a row's first slots. The slot after them holds a known answer, zero.
    pub outputs: usize,
    /// The slots of one image, a power of two.
    pub row_width: usize,
    /// Slots from one line of an image to the next.
    pub pitch: usize,
    pub input_unit: f64,
    pub score_unit: f64,
}

impl ImageRows {
    pub fn is_sound(&self) -> bool {
        let Shape { channels, height, width } = self.input;
        [channels, height, width, self.pitch].iter().all(|size| (1..=WIDEST_ROW).contains(size))
            && self.row_width.is_power_of_two()
            && self.row_width <= WIDEST_ROW
            && self.outputs < self.row_width
            && width <= self.pitch
            && (height - 1) * self.pitch + width <= self.row_width
            && [self.input_unit, self.score_unit].iter().all(|unit| unit.is_normal())
    }

    /// The slots of one channel, up to the last image's row.
    pub fn channel(&self, pixels: &[f32], channel: usize) -> Vec<f64> {
        let images = pixels.chunks(self.input.size());
        let mut slots = vec![0.0; images.len() * self.row_width];
        for (row, image) in slots.chunks_mut(self.row_width).zip(images) {
            let plane = &image[channel * self.input.plane()..][..self.input.plane()];
            for (slots, line) in row.chunks_mut(self.pitch).zip(plane.chunks(self.input.width)) {
                for (slot, &pixel) in slots.iter_mut().zip(line) {
                    *slot = f64::from(pixel) / self.input_unit;
                }
            }
        }
        slots
    }

    /// One for each row.
    pub fn answers(&self, slots: &[f64]) -> Vec<Answer> {
        let each = slots.chunks(self.row_width).map(|row| Answer {
            scores: row[..self.outputs].iter().map(|value| value * self.score_unit).collect(),
            known: largest(&[row[self.outputs] * self.score_unit]),
            guard: 0.0,
        });
        each.collect()
    }
}
