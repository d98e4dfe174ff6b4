//! DICOM: one frame's pixels, rescaled as the file asks, with light as the highest value.

mod compression;
mod elements;

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use dicom_dictionary_std::{tags, uids};
use dicom_encoding::TransferSyntaxIndex;
use dicom_transfer_syntax_registry::TransferSyntaxRegistry;
use flate2::read::DeflateDecoder;

use super::raster::{self, Depth, Raster};
use crate::images::limits::{self, MAX_PICTURE_BYTES};
use compression::{Compression, Frame};
use elements::{DAMAGED, Elements, Encoding};

const PREAMBLE_BYTES: usize = 128;
const MAGIC: &[u8] = b"DICM";
/// The standard has retired it, and archives still hold it.
const EXPLICIT_BIG_ENDIAN: &str = "1.2.840.10008.1.2.2";

pub(super) fn recognises(start: &[u8]) -> bool {
    // Older files have no header, and begin with an element of group 8.
    after_magic(start).is_some() || matches!(start, [8, 0, 0..=0x18, 0, _, _, _, 0, ..])
}

fn after_magic(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(PREAMBLE_BYTES..)?.strip_prefix(MAGIC)
}

pub(super) fn decode(bytes: &[u8]) -> Result<Raster> {
    let mut bytes = after_magic(bytes).unwrap_or(bytes);
    let header = Elements::of_header(&mut bytes)?;
    let syntax = header.text(tags::TRANSFER_SYNTAX_UID).unwrap_or(match bytes.get(4..6) {
        Some([b'A'..=b'Z', b'A'..=b'Z']) => uids::EXPLICIT_VR_LITTLE_ENDIAN,
        _ => uids::IMPLICIT_VR_LITTLE_ENDIAN,
    });
    let mut inflated = Vec::new();
    let (encoding, compression) = match syntax {
        uids::IMPLICIT_VR_LITTLE_ENDIAN => (Encoding::Implicit, Compression::None),
        uids::EXPLICIT_VR_LITTLE_ENDIAN => (Encoding::Explicit, Compression::None),
        EXPLICIT_BIG_ENDIAN => (Encoding::BigEndian, Compression::None),
        uids::DEFLATED_EXPLICIT_VR_LITTLE_ENDIAN => {
            let most = limits::inflated_bytes(bytes.len() as u64).min(MAX_PICTURE_BYTES);
            DeflateDecoder::new(bytes).take(most).read_to_end(&mut inflated).context(DAMAGED)?;
            bytes = &inflated;
            (Encoding::Explicit, Compression::None)
        }
        uids::RLE_LOSSLESS => (Encoding::Explicit, Compression::RunLengths),
        uids::JPEG_BASELINE8_BIT | uids::JPEG_LOSSLESS | uids::JPEG_LOSSLESS_SV1 => {
            (Encoding::Explicit, Compression::Jpeg)
        }
        _ => bail!(
            "its DICOM transfer syntax is {}, which Volley does not read; decompress it, as with \
             `gdcmconv --raw` or pydicom's `decompress()`",
            name_of(syntax)
        ),
    };
    read_pixels(&Elements::of_data_set(bytes, encoding)?, compression)
}

fn name_of(syntax: &str) -> String {
    let uid: String = syntax.chars().take_while(|c| c.is_ascii_digit() || *c == '.').collect();
    let name = TransferSyntaxRegistry.get(&uid).map_or("a private one", |known| known.name());
    format!("{name} ({uid:.64})")
}

fn read_pixels(elements: &Elements, compression: Compression) -> Result<Raster> {
    ensure!(
        elements.has(tags::PIXEL_DATA),
        "it is a DICOM file without whole-number pixels, such as a report, or it is cut short; \
         move it away"
    );
    let frames = elements.decimal(tags::NUMBER_OF_FRAMES, 1.0)?;
    ensure!(frames <= 1.0, "it has {frames} frames; save each as a file, or all as one .npy");
    ensure!(
        !elements.has(tags::MODALITY_LUT_SEQUENCE),
        "its values go through a modality lookup table, which Volley does not apply; apply it, as \
         with pydicom's `apply_modality_lut`, and save the result as .npy"
    );
    let colours = elements.text(tags::PHOTOMETRIC_INTERPRETATION).unwrap_or("MONOCHROME2");
    let channels = match (colours, compression) {
        ("MONOCHROME1" | "MONOCHROME2", _) => 1,
        ("RGB" | "YBR_FULL", _) | ("YBR_FULL_422", Compression::Jpeg) => 3,
        _ => bail!(
            "its colours are stored as {:.16}, which Volley does not read; convert it to RGB or grey",
            colours.escape_default().to_string()
        ),
    };
    let short = |tag| elements.short(tag).context(DAMAGED);
    let (width, height) = (short(tags::COLUMNS)?, short(tags::ROWS)?);
    raster::check_size(width as u32, height as u32)?;
    ensure!(short(tags::SAMPLES_PER_PIXEL).unwrap_or(1) == channels, DAMAGED);
    let bits = short(tags::BITS_ALLOCATED)?;
    ensure!([8, 16, 32].contains(&bits), "it has {bits} bits a pixel; save it with 8, 16 or 32");

    let frame =
        Frame { width, height, channels, bytes: bits / 8, is_ybr: colours.starts_with('Y') };
    let words = frame.read(elements, compression)?;
    let stored = Stored::of(elements, bits)?;
    let slope = elements.decimal(tags::RESCALE_SLOPE, 1.0)?;
    let intercept = elements.decimal(tags::RESCALE_INTERCEPT, 0.0)?;
    ensure!(slope != 0.0, "its rescale slope is 0, which makes every pixel the same; correct it");
    let (low, high) = stored.range();
    let sample = |word| {
        let value = stored.value(word);
        let value = if colours == "MONOCHROME1" { low + high - value } else { value };
        (value as f64 * slope + intercept) as f32
    };
    let samples = words.into_iter().map(sample).collect();
    if (slope, intercept, low) != (1.0, 0.0, 0) {
        return Raster::of_measurements(samples, width, height);
    }
    Ok(Raster::of_samples(samples, width, height, Depth::Declared { white: high as f64 }))
}

/// Which bits of a word hold the value. The others may hold anything, such as an overlay.
struct Stored {
    bits: usize,
    lowest_bit: usize,
    is_signed: bool,
}

impl Stored {
    fn of(elements: &Elements, allocated: usize) -> Result<Self> {
        let bits = elements.short(tags::BITS_STORED).unwrap_or(allocated);
        let end = elements.short(tags::HIGH_BIT).map_or(bits, |high_bit| high_bit + 1);
        ensure!(bits > 0 && (bits..=allocated).contains(&end), DAMAGED);
        let is_signed = elements.short(tags::PIXEL_REPRESENTATION) == Some(1);
        Ok(Self { bits, lowest_bit: end - bits, is_signed })
    }

    fn range(&self) -> (i64, i64) {
        let low = if self.is_signed { -(1 << (self.bits - 1)) } else { 0 };
        (low, low + (1 << self.bits) - 1)
    }

    fn value(&self, word: u32) -> i64 {
        let value = i64::from(word >> self.lowest_bit) & ((1 << self.bits) - 1);
        if value > self.range().1 { value - (1 << self.bits) } else { value }
    }
}
