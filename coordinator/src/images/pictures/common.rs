//! The formats that the `image` crate decodes.

use std::io::Cursor;

use anyhow::{Result, anyhow, ensure};
use image::codecs::{gif::GifDecoder, pnm::PnmDecoder, webp::WebPDecoder};
use image::metadata::Orientation;
use image::{AnimationDecoder, DynamicImage, ImageDecoder, ImageFormat, ImageReader};

use super::raster::{self, Depth, Raster};

/// Stricter than `image`'s own guess, for which a table that begins with `BMI` or `P1` is a picture.
pub(super) fn format_of(start: &[u8]) -> Option<ImageFormat> {
    match start {
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(ImageFormat::Tiff),
        [b'B', b'M', rest @ ..] => {
            matches!(rest.get(12..16)?, [12..=124, 0, 0, 0]).then_some(ImageFormat::Bmp)
        }
        [b'P', b'1'..=b'6', space, rest @ ..] if space.is_ascii_whitespace() => {
            matches!(rest.trim_ascii_start(), [b'#' | b'1'..=b'9', ..]).then_some(ImageFormat::Pnm)
        }
        _ => image::guess_format(start).ok().filter(|format| {
            use ImageFormat::{Gif, Jpeg, Png, WebP};
            matches!(format, Png | Jpeg | Gif | WebP)
        }),
    }
}

pub(super) fn damaged(error: impl std::fmt::Display) -> anyhow::Error {
    anyhow!("it cannot be decoded ({error}); copy it again, or save it as PNG")
}

/// Decodes, and turns a photograph as its EXIF data asks.
pub(super) fn decode(bytes: &[u8], format: ImageFormat) -> Result<Raster> {
    // The JPEG decoder would paint the missing part grey without a word.
    ensure!(!is_cut_jpeg(bytes), "it is cut short; copy it again");
    let reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    raster::check_size(width, height)?;
    ensure!(
        !is_animated(bytes, format).map_err(damaged)?,
        "it is an animation; save each frame as a picture of its own"
    );
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut picture = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    picture.apply_orientation(orientation);

    if format == ImageFormat::Pnm {
        let white = PnmDecoder::new(bytes).map_err(damaged)?.header().maximal_sample();
        if ![1, 255, 65535].contains(&white) {
            return Ok(with_stored_values(&picture, white.into()));
        }
    }
    Raster::of_picture(picture)
}

fn is_animated(bytes: &[u8], format: ImageFormat) -> image::ImageResult<bool> {
    Ok(match format {
        ImageFormat::Gif => GifDecoder::new(Cursor::new(bytes))?.into_frames().take(2).count() > 1,
        ImageFormat::WebP => WebPDecoder::new(Cursor::new(bytes))?.has_animation(),
        _ => false,
    })
}

/// The decoder stretches a PGM's values from its own `white` to the whole range. This undoes that.
fn with_stored_values(picture: &DynamicImage, white: f64) -> Raster {
    let stored = |&sample: &u16| (f64::from(sample) * white / 65535.0).round() as f32;
    let samples = picture.to_rgb16().iter().map(stored).collect();
    let (width, height) = (picture.width() as usize, picture.height() as usize);
    Raster::of_samples(samples, width, height, Depth::Declared { white })
}

/// Whether the first scan has no end marker after it. Segments before it are skipped, because
/// they may hold a whole thumbnail.
pub(super) fn is_cut_jpeg(bytes: &[u8]) -> bool {
    let [0xff, 0xd8, ref segments @ ..] = *bytes else { return false };
    let mut rest = segments;
    loop {
        rest = match *rest {
            [0xff, 0xda, ref scan @ ..] => return !scan.windows(2).any(|m| m == [0xff, 0xd9]),
            [0xff, 0x01..=0xfe, high, low, ..] => {
                let length = 2 + usize::from(u16::from_be_bytes([high, low]));
                rest.get(length..).unwrap_or_default()
            }
            [_, ref padded @ ..] => padded,
            [] => return true,
        };
    }
}
