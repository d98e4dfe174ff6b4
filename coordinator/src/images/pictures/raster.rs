//! One decoded picture, with its values as the file stores them.

use anyhow::{Result, ensure};
use image::{DynamicImage, ImageBuffer, Rgba};
use volley_network::Shape;

use crate::images::limits::MAX_PICTURE_PIXELS;

/// Thousandths of red, green and blue in grey (ITU-R 601), as in Pillow, OpenCV and torchvision.
const GREY_WEIGHTS: [f64; 3] = [299.0, 587.0, 114.0];
const OPAQUE: f64 = 65535.0;
/// From a byte to the same brightness in 16 bits.
const WORD_PER_BYTE: f64 = 257.0;

/// What the file says about full brightness.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Depth {
    Byte,
    /// 16 bits, of which any number may be in use.
    Word,
    Declared {
        white: f64,
    },
    /// Nothing: the values are measurements, such as Hounsfield units.
    Measured,
}

pub(super) struct Raster {
    pub(super) depth: Depth,
    width: usize,
    height: usize,
    pixels: Pixels,
}

enum Pixels {
    /// Bytes are widened.
    Rgba(ImageBuffer<Rgba<u16>, Vec<u16>>),
    /// One to a pixel, or three side by side.
    Samples(Vec<f32>),
}

pub(super) fn check_size(width: u32, height: u32) -> Result<()> {
    ensure!(
        (1..=MAX_PICTURE_PIXELS).contains(&(u64::from(width) * u64::from(height))),
        "it claims {width} by {height} pixels, and the limit is {MAX_PICTURE_PIXELS}; shrink it"
    );
    Ok(())
}

impl Raster {
    pub(super) fn of_picture(picture: DynamicImage) -> Result<Self> {
        let (width, height) = (picture.width() as usize, picture.height() as usize);
        let depth = match picture.color().bytes_per_pixel() / picture.color().channel_count() {
            1 => Depth::Byte,
            2 => Depth::Word,
            _ => return Self::of_measurements(picture.into_rgb32f().into_raw(), width, height),
        };
        Ok(Self { depth, width, height, pixels: Pixels::Rgba(picture.into_rgba16()) })
    }

    pub(super) fn of_samples(samples: Vec<f32>, width: usize, height: usize, depth: Depth) -> Self {
        Self { depth, width, height, pixels: Pixels::Samples(samples) }
    }

    pub(super) fn of_measurements(samples: Vec<f32>, width: usize, height: usize) -> Result<Self> {
        let are_finite = samples.iter().all(|sample| sample.is_finite());
        ensure!(are_finite, "a pixel is not a finite number; replace it");
        Ok(Self::of_samples(samples, width, height, Depth::Measured))
    }

    pub(super) fn shape(&self) -> Shape {
        Shape { channels: 1, height: self.height, width: self.width }
    }

    /// The highest stored value of a picture of over 8 bits.
    pub(super) fn highest(&self) -> f64 {
        match &self.pixels {
            Pixels::Rgba(pixels) => {
                let colours = pixels.pixels().flat_map(|pixel| &pixel.0[..3]);
                colours.max().copied().unwrap_or_default().into()
            }
            Pixels::Samples(samples) => samples.iter().copied().fold(0.0, f32::max).into(),
        }
    }

    /// One colour, or else grey, in multiples of the stored value `unit`.
    pub(super) fn plane(
        &self,
        colour: Option<usize>,
        unit: f64,
        will_be_inverted: bool,
    ) -> Vec<f32> {
        let ink = |rgb: &[f64]| match colour {
            Some(colour) => rgb[colour],
            None => GREY_WEIGHTS.iter().zip(rgb).map(|(w, sample)| w * sample).sum::<f64>() / 1e3,
        };
        match &self.pixels {
            Pixels::Rgba(pixels) => {
                let unit = if self.depth == Depth::Byte { unit * WORD_PER_BYTE } else { unit };
                // What is transparent must end up as 0, the empty background.
                let background = if will_be_inverted { OPAQUE } else { 0.0 };
                let value = |pixel: &Rgba<u16>| {
                    let rgba = pixel.0.map(f64::from);
                    let alpha = rgba[3] / OPAQUE;
                    ((ink(&rgba) * alpha + background * (1.0 - alpha)) / unit) as f32
                };
                pixels.pixels().map(value).collect()
            }
            Pixels::Samples(samples) if samples.len() == self.width * self.height => {
                samples.iter().map(|&grey| (f64::from(grey) / unit) as f32).collect()
            }
            Pixels::Samples(samples) => {
                let value = |rgb: &[f32; 3]| (ink(&rgb.map(f64::from)) / unit) as f32;
                samples.as_chunks().0.iter().map(value).collect()
            }
        }
    }
}
