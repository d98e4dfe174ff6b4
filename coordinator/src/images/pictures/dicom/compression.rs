//! From a frame's bytes to a word for each sample, with a pixel's colours side by side as RGB.

use anyhow::{Context, Result, ensure};
use dicom_core::VR;
use dicom_dictionary_std::tags;
use jpeg_decoder::{ColorTransform, PixelFormat};

use super::elements::{DAMAGED, Elements};
use crate::images::pictures::common::{damaged, is_cut_jpeg};

#[derive(Clone, Copy)]
pub(super) enum Compression {
    None,
    RunLengths,
    Jpeg,
}

pub(super) struct Frame {
    pub(super) width: usize,
    pub(super) height: usize,
    pub(super) channels: usize,
    /// Of each sample.
    pub(super) bytes: usize,
    /// Its colours are stored as brightness and two differences.
    pub(super) is_ybr: bool,
}

impl Frame {
    pub(super) fn read(&self, elements: &Elements, compression: Compression) -> Result<Vec<u32>> {
        let compressed = || elements.fragments.get(1..).unwrap_or_default().concat();
        let mut words = match compression {
            Compression::None => self.uncompressed(elements).context(DAMAGED)?,
            Compression::RunLengths => self.run_lengths(&compressed()).context(DAMAGED)?,
            Compression::Jpeg => return self.jpeg(&compressed()),
        };
        if self.is_ybr {
            ensure!(self.bytes == 1, "its YBR colours have over 8 bits; convert it to RGB");
            words.as_chunks_mut().0.iter_mut().for_each(|pixel| *pixel = rgb_of(*pixel));
        }
        Ok(words)
    }

    fn area(&self) -> usize {
        self.width * self.height
    }

    fn uncompressed(&self, elements: &Elements) -> Option<Vec<u32>> {
        let (representation, bytes) = elements.value(tags::PIXEL_DATA)?;
        let count = self.area() * self.channels;
        // Values are padded to an even length. Anything longer has other rows than it claims.
        bytes.len().checked_sub(count * self.bytes).filter(|&spare| spare < self.width.max(2))?;
        let are_pairs_swapped =
            elements.is_big_endian && self.bytes == 1 && representation == VR::OW;
        let is_planar = elements.short(tags::PLANAR_CONFIGURATION) == Some(1);
        let word = |index: usize| {
            let (pixel, channel) = (index / self.channels, index % self.channels);
            let index = if is_planar { channel * self.area() + pixel } else { index };
            let start = (index * self.bytes) ^ usize::from(are_pairs_swapped);
            let bytes = bytes.get(start..start + self.bytes)?.iter();
            let shift_in = |word: u32, &byte: &u8| word << 8 | u32::from(byte);
            Some(match elements.is_big_endian {
                true => bytes.fold(0, shift_in),
                false => bytes.rfold(0, shift_in),
            })
        };
        (0..count).map(word).collect()
    }

    /// A header of offsets, then a segment for each byte of each channel, the highest byte first.
    /// The DICOM crates' own decoder panics on a damaged segment.
    fn run_lengths(&self, bytes: &[u8]) -> Option<Vec<u32>> {
        let header = bytes.get(..64)?.as_chunks().0;
        let field = |index: usize| u32::from_le_bytes(header[index]) as usize;
        let segments = Some(self.channels * self.bytes).filter(|&count| count == field(0))?;
        let mut words = Vec::new();
        for segment in 0..segments {
            let end = if segment + 1 < segments { field(segment + 2) } else { bytes.len() };
            let plane = unpack_bits(bytes.get(field(segment + 1)..end)?, self.area())?;
            words.resize(self.area() * self.channels, 0);
            let channel = words.iter_mut().skip(segment / self.bytes).step_by(self.channels);
            channel.zip(plane).for_each(|(word, byte)| *word = *word << 8 | u32::from(byte));
        }
        Some(words)
    }

    fn jpeg(&self, bytes: &[u8]) -> Result<Vec<u32>> {
        ensure!(!is_cut_jpeg(bytes), DAMAGED);
        let mut decoder = jpeg_decoder::Decoder::new(bytes);
        decoder.read_info().map_err(damaged)?;
        let info = decoder.info().context(DAMAGED)?;
        ensure!((info.width.into(), info.height.into()) == (self.width, self.height), DAMAGED);
        if info.pixel_format == PixelFormat::RGB24 {
            let colours = if self.is_ybr { ColorTransform::YCbCr } else { ColorTransform::RGB };
            decoder.set_color_transform(colours);
        }
        let decoded = decoder.decode().map_err(damaged)?;
        let count = self.area() * self.channels;
        let is_lossless = info.coding_process == jpeg_decoder::CodingProcess::Lossless;
        ensure!(
            !(is_lossless && self.is_ybr),
            "its colours are YBR in a lossless JPEG, which Volley does not read; convert it to RGB"
        );
        if decoded.len() == count {
            return Ok(decoded.into_iter().map(u32::from).collect());
        }
        ensure!(decoded.len() == 2 * count, DAMAGED);
        Ok(decoded.as_chunks().0.iter().map(|&pair| u16::from_ne_bytes(pair).into()).collect())
    }
}

/// PackBits: a signed count, and then bytes to copy or one to repeat.
fn unpack_bits(mut packed: &[u8], length: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < length {
        match packed.split_off_first()?.cast_signed() {
            i8::MIN => {}
            count @ 0.. => bytes.extend_from_slice(packed.split_off(..=count as usize)?),
            count => {
                let repeats = 1 + usize::from(count.unsigned_abs());
                bytes.resize(bytes.len() + repeats, *packed.split_off_first()?);
            }
        }
    }
    Some(bytes)
}

/// ITU-R 601, on the whole range of a byte.
fn rgb_of(ybr: [u32; 3]) -> [u32; 3] {
    let [y, blue, red] = ybr.map(f64::from);
    let (blue, red) = (blue - 128.0, red - 128.0);
    let rgb = [y + 1.402 * red, y - 0.344_136 * blue - 0.714_136 * red, y + 1.772 * blue];
    rgb.map(|value| value.round().clamp(0.0, 255.0) as u32)
}
