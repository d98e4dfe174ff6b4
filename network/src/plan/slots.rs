//! From images to slots, and from slots to scores.

use super::{Code, Plan};
use crate::program::Constant;
use crate::{Error, Result};

/// A value may be so many times larger than the plan's range. Beyond that it would magnify the
/// noise of the weights that it meets, even where they are zero and no score overflows.
const INPUT_MARGIN: f32 = 16.0;

impl Plan {
    /// How many images `pixels` holds, if they make a batch that the plan can take.
    pub(crate) fn count_images(&self, pixels: &[f32]) -> Result<usize> {
        let (input, rows) = (self.input(), self.batch_size());
        if !pixels.len().is_multiple_of(input.size())
            || !(1..=rows).contains(&(pixels.len() / input.size()))
        {
            return Err(Error::Input(format!(
                "{} values are not 1 to {rows} images of {input}",
                pixels.len()
            )));
        }
        match pixels.iter().position(|&pixel| !self.admits(pixel)) {
            None => Ok(pixels.len() / input.size()),
            Some(at) if pixels[at].is_finite() => Err(Error::OutOfRange {
                image: at / input.size(),
                value: pixels[at],
                range: self.input_range(),
            }),
            Some(_) => {
                Err(Error::Input("a pixel is NaN or infinite; mend or remove its image".into()))
            }
        }
    }

    /// Whether an image may hold this value. Encryption refuses one that is far beyond the range.
    pub fn admits(&self, pixel: f32) -> bool {
        let [low, high] = self.input_range();
        let reach = Some(high.max(-low)).filter(|&reach| reach > 0.0).unwrap_or(1.0);
        pixel.abs() <= INPUT_MARGIN * reach
    }

    /// One of the ciphertexts of a batch.
    pub(crate) fn image_slots(&self, pixels: &[f32], ciphertext: usize) -> Vec<f64> {
        match self.code() {
            Code::Compiled(compiled) => compiled.image_slots(pixels, ciphertext),
            Code::Version1(translation) => translation.circuit.layout().channel(pixels, ciphertext),
        }
    }

    /// The scores of the first `images`, where they can be trusted.
    pub(crate) fn scores(&self, result: &[Vec<f64>], images: usize) -> Vec<Option<Vec<f64>>> {
        let rows = match self.code() {
            Code::Compiled(compiled) => compiled.answers(result),
            Code::Version1(translation) => translation.circuit.layout().answers(&result[0]),
        };
        self.precision().checked(rows, self.network().map(|network| &network.epilogue), images)
    }

    /// The ciphertexts of the encrypted model, in the order of its file, each with its number.
    pub(crate) fn stored_model(&self) -> Vec<(usize, Constant)> {
        let all = match self.code() {
            Code::Compiled(compiled) => compiled.program.constants.clone(),
            Code::Version1(translation) => translation.stored(),
        };
        all.into_iter().enumerate().filter(|(_, constant)| constant.is_encrypted).collect()
    }
}
