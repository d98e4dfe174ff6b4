//! Images ready for a model.

use std::ops::Range;

use volley_network::Shape;

use super::{Found, Labels, Values};

/// At least one image. Bytes stay bytes until their pixels are asked for.
pub struct ImageSet {
    values: Values,
    shape: Shape,
    pixel_max: f32,
    inverted: bool,
    names: Option<Vec<String>>,
    labels: Option<Labels>,
}

impl ImageSet {
    pub(super) fn new(found: Found, shape: Shape, inverted: bool, labels: Option<Labels>) -> Self {
        let Found { values, pixel_max, mut names, .. } = found;
        if let Some(names) = &mut names {
            names.truncate(values.len() / shape.size());
        }
        Self { values, shape, pixel_max, inverted, names, labels }
    }

    /// The number of images.
    pub fn len(&self) -> usize {
        self.values.len() / self.shape.size()
    }

    /// The shape of each, which is the model's.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The model's input for these images, one after another, each in channel, row, column order.
    pub fn pixels(&self, images: Range<usize>) -> Vec<f32> {
        let size = self.shape.size();
        let stored = (images.start * size..images.end * size).map(|index| self.values.get(index));
        let upright = stored.map(|v| if self.inverted { self.pixel_max - v } else { v });
        upright.map(|value| value / self.pixel_max).collect()
    }

    /// Each image's file name, if they came as PNG or JPEG files.
    pub fn names(&self) -> Option<&[String]> {
        self.names.as_deref()
    }

    /// Each image's true class, if known.
    pub fn labels(&self) -> Option<&Labels> {
        self.labels.as_ref()
    }
}
