//! PNG and JPEG files.

use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Result, anyhow, bail, ensure};
use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader};
use tracing::warn;
use volley_network::Shape;

use super::limits::{MAX_PICTURE_BYTES, MAX_PICTURE_PIXELS};
use super::resize::resize_plane;
use super::scale::BYTE_MAX;
use super::{Found, ImageArgs, Values, layout};

/// Thousandths of red, green and blue in grey (ITU-R 601), as in Pillow, OpenCV and torchvision.
const GREY_WEIGHTS: [f64; 3] = [299.0, 587.0, 114.0];
const OPAQUE: f64 = 65535.0;
/// From 16-bit samples to the range of a byte.
const WIDE_PER_BYTE: f64 = 257.0;
/// A mean brightness that suggests ink on paper.
const PAPER_BRIGHTNESS: f64 = 0.7;

pub(super) fn recognises(start: &[u8]) -> bool {
    matches!(image::guess_format(start), Ok(ImageFormat::Png | ImageFormat::Jpeg))
}

pub(super) fn read_one(
    source: impl Read,
    path: &Path,
    model: Shape,
    args: &ImageArgs,
) -> Result<Found> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let values = decode(source, model, args)?.into_iter().collect();
    Ok(found(values, vec![name], model, args))
}

/// Wraps the output of [`decode`], and warns if it looks wrong.
pub(super) fn found(values: Values, names: Vec<String>, model: Shape, args: &ImageArgs) -> Found {
    let mean = values.iter().map(f64::from).sum::<f64>() / values.len() as f64;
    let is_light = mean > PAPER_BRIGHTNESS * f64::from(BYTE_MAX);
    if values.iter().all(|value| value == values.get(0)) {
        warn!("the pictures are blank; for dark ink on a transparent ground, add --invert");
    } else if is_light && model.channels == 1 && !args.invert {
        warn!(
            "the pictures are light; if the model learnt light on dark, like MNIST, add --invert"
        );
    }
    let pixel_max = args.pixel_max.unwrap_or(BYTE_MAX);
    Found { values, pixel_max, total: names.len(), names: Some(names), labels: None }
}

/// One picture in the model's shape, from 0 to 255.
pub(super) fn decode(source: impl Read, model: Shape, args: &ImageArgs) -> Result<Vec<f32>> {
    let picture = read_upright(source)?;
    let (height, width) = (picture.height() as usize, picture.width() as usize);
    let stored = Shape { channels: 1, height, width };
    let target = target_shape(stored, model)?;
    ensure!(
        args.resize || (height, width) == (target.height, target.width),
        "it is {width} pixels wide and {height} high, but the model takes {} by {}; add --resize \
         to stretch it",
        target.width,
        target.height
    );

    let color = picture.color();
    let has_byte_samples = color.bytes_per_pixel() == color.channel_count();
    let pixels = picture.into_rgba16();
    // What is transparent must end up as 0, the empty background.
    let background = if args.invert { OPAQUE } else { 0.0 };
    let mut values = Vec::with_capacity(target.size());
    for channel in 0..target.channels {
        let plane = pixels.pixels().map(|pixel| {
            let rgba = pixel.0.map(f64::from);
            let ink = match target.channels {
                1 => GREY_WEIGHTS.iter().zip(rgba).map(|(w, sample)| w * sample).sum::<f64>() / 1e3,
                _ => rgba[channel],
            };
            let alpha = rgba[3] / OPAQUE;
            ((ink * alpha + background * (1.0 - alpha)) / WIDE_PER_BYTE) as f32
        });
        values.extend(resize_plane(plane.collect(), stored, target));
    }
    if has_byte_samples {
        values.iter_mut().for_each(|value| *value = value.round());
    }
    Ok(values)
}

fn target_shape(stored: Shape, model: Shape) -> Result<Shape> {
    let side = model.width.isqrt();
    Ok(match model.channels {
        1 if layout::is_flat(model) && stored.size() == model.size() => stored,
        1 if layout::is_flat(model) && side * side == model.size() => {
            Shape { channels: 1, height: side, width: side }
        }
        1 | 3 if !layout::is_flat(model) => model,
        _ => bail!(
            "the model takes {model} values, which are neither a grey nor an RGB picture; \
             prepare the images as in training and save them as .npy"
        ),
    })
}

/// Decodes, and turns a photograph as its EXIF data asks.
fn read_upright(source: impl Read) -> Result<DynamicImage> {
    let mut bytes = Vec::new();
    source.take(MAX_PICTURE_BYTES + 1).read_to_end(&mut bytes)?;
    let most = MAX_PICTURE_BYTES >> 20;
    ensure!(bytes.len() as u64 <= MAX_PICTURE_BYTES, "it has over {most} MiB; shrink it");
    ensure!(recognises(&bytes), "it is no PNG or JPEG; convert it, or move it away");
    // The JPEG decoder would paint the missing part grey without a word.
    ensure!(!is_cut_jpeg(&bytes), "it is cut short; copy it again");

    let damaged = |error| anyhow!("it cannot be decoded ({error}); copy or save it again");
    let reader = ImageReader::new(Cursor::new(bytes)).with_guessed_format()?;
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    ensure!(
        (1..=MAX_PICTURE_PIXELS).contains(&(u64::from(width) * u64::from(height))),
        "it claims {width} by {height} pixels, and the limit is {MAX_PICTURE_PIXELS}; shrink it"
    );
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);
    let mut picture = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    picture.apply_orientation(orientation);
    Ok(picture)
}

/// Whether the first scan has no end marker after it. Segments before it are skipped, because
/// they may hold a whole thumbnail.
fn is_cut_jpeg(bytes: &[u8]) -> bool {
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
