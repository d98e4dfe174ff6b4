//! Images ready for a model.

use std::ops::Range;

use volley_network::Shape;

use super::scale::{BYTE_MAX, DIM};
use super::{Found, Labels, Normalization, Values, sample};

/// At least one image. Bytes stay bytes until their pixels are asked for.
pub struct ImageSet {
    values: Values,
    shape: Shape,
    normalization: Normalization,
    names: Option<Vec<String>>,
    labels: Option<Labels>,
}

impl ImageSet {
    pub(super) fn new(
        Found { values, names, .. }: Found,
        shape: Shape,
        normalization: Normalization,
        labels: Option<Labels>,
    ) -> Self {
        Self { values, shape, normalization, names, labels }
    }

    /// The number of images.
    #[allow(clippy::len_without_is_empty, reason = "it is never empty")]
    pub fn len(&self) -> usize {
        self.values.len() / self.shape.size()
    }

    /// The shape of each, which is the model's.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The model's input for these images, one after another, each in channel, row, column order.
    pub fn pixels(&self, images: Range<usize>) -> Vec<f32> {
        self.normalized(images, &self.normalization)
    }

    fn normalized(&self, images: Range<usize>, normalization: &Normalization) -> Vec<f32> {
        let size = self.shape.size();
        let stored = (images.start * size..images.end * size).map(|index| self.values.get(index));
        let mut pixels: Vec<f32> = stored.collect();
        pixels.chunks_mut(size).for_each(|image| normalization.apply(image));
        pixels
    }

    /// Up to `most` images from all over the set.
    pub fn choose(&self, most: usize) -> Vec<usize> {
        sample::choose(self.len(), most)
    }

    /// The model's input for the images that [`Self::choose`] picks.
    pub fn sample(&self, most: usize) -> Vec<f32> {
        self.choose(most).into_iter().flat_map(|image| self.pixels(image..image + 1)).collect()
    }

    /// Whether pixels were brought to 0..1 without the user's word, and no `--std` undoes that.
    pub fn is_divided_by_default(&self) -> bool {
        let scale = self.normalization.scale;
        scale.is_assumed && scale.divides() && !self.normalization.is_stretched()
    }

    /// Whether these are pixels that no `--mean` has shifted.
    pub fn are_plain_pixels(&self) -> bool {
        self.normalization.scale.divides() && !self.normalization.is_centred()
    }

    /// The `--pixel-max` that could have been meant, where another was assumed.
    pub fn other_pixel_max(&self) -> Option<f32> {
        let scale = self.normalization.scale;
        let may_be_bytes = || (DIM..=BYTE_MAX).contains(&self.values.range().1);
        let other = if scale.divides() { Some(1.0) } else { may_be_bytes().then_some(BYTE_MAX) };
        other.filter(|_| scale.is_assumed)
    }

    /// One image's input as another `--pixel-max` would give it.
    pub fn pixels_with(&self, image: usize, pixel_max: f32) -> Vec<f32> {
        let mut normalization = self.normalization.clone();
        normalization.scale.pixel_max = pixel_max;
        self.normalized(image..image + 1, &normalization)
    }

    /// Each image's file name, if they came as pictures.
    pub fn names(&self) -> Option<&[String]> {
        self.names.as_deref()
    }

    /// Each image's true class or value, if known.
    pub fn labels(&self) -> Option<&Labels> {
        self.labels.as_ref()
    }
}
