//! TIFF, which may also hold a stack of pages, or a microscope's signed or floating-point values.

use std::io::Cursor;

use anyhow::{Result, bail, ensure};
use image::ImageFormat;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;
use tiff::{ColorType, TiffResult};

use super::common::{self, damaged};
use super::raster::{self, Raster};

const UNSIGNED: u16 = 1;
/// The bit of a page's type that marks a thumbnail.
const REDUCED: u32 = 1;
/// A damaged file's pages could go on for long.
const MOST_THUMBNAILS: usize = 32;

pub(super) fn decode(bytes: &[u8]) -> Result<Raster> {
    let open = || Decoder::new(Cursor::new(bytes));
    ensure!(
        !open().and_then(has_more_pages).map_err(damaged)?,
        "it has several pages; save each as a picture of its own, or all as one .npy"
    );
    let mut decoder = open().map_err(damaged)?;
    let formats = decoder.find_tag_unsigned_vec::<u16>(Tag::SampleFormat).map_err(damaged)?;
    let is_unsigned = formats.is_none_or(|formats| formats.iter().all(|&it| it == UNSIGNED));
    match decoder.colortype().map_err(damaged)? {
        ColorType::Gray(bits) if bits > 16 || !is_unsigned => read_measurements(decoder),
        _ => common::decode(bytes, ImageFormat::Tiff),
    }
}

fn has_more_pages(mut decoder: Decoder<Cursor<&[u8]>>) -> TiffResult<bool> {
    for _ in 0..MOST_THUMBNAILS {
        if !decoder.more_images() {
            return Ok(false);
        }
        decoder.next_image()?;
        if decoder.find_tag_unsigned(Tag::NewSubfileType)?.unwrap_or(0u32) & REDUCED == 0 {
            break;
        }
    }
    Ok(true)
}

fn read_measurements(mut decoder: Decoder<Cursor<&[u8]>>) -> Result<Raster> {
    let (width, height) = decoder.dimensions().map_err(damaged)?;
    raster::check_size(width, height)?;
    let samples: Vec<f32> = match decoder.read_image().map_err(damaged)? {
        DecodingResult::I8(values) => values.into_iter().map(f32::from).collect(),
        DecodingResult::I16(values) => values.into_iter().map(f32::from).collect(),
        DecodingResult::I32(values) => values.into_iter().map(|value| value as f32).collect(),
        DecodingResult::U32(values) => values.into_iter().map(|value| value as f32).collect(),
        DecodingResult::F16(values) => values.into_iter().map(f32::from).collect(),
        DecodingResult::F32(values) => values,
        DecodingResult::F64(values) => values.into_iter().map(|value| value as f32).collect(),
        _ => bail!("its pixels are of an unusual type; save it with 8, 16 or 32 bits"),
    };
    let (width, height) = (width as usize, height as usize);
    ensure!(samples.len() == width * height, damaged("its size is not that of its pixels"));
    Raster::of_measurements(samples, width, height)
}
