//! Files that hold one picture each, and how a set of them becomes the model's input.

mod common;
mod dicom;
mod raster;
mod tiff;

use std::io::Read;
use std::path::Path;

use anyhow::{Result, bail, ensure};
use tracing::warn;
use volley_network::Shape;

use super::limits::MAX_PICTURE_BYTES;
use super::resize::resize_plane;
use super::scale::{self, BYTE_MAX, Content, Evidence, Storage};
use super::{Found, ImageArgs, Values, layout};
use crate::signature::Signature;
use raster::{Depth, Raster};

pub(super) const FORMATS: &str = "PNG, JPEG, TIFF, BMP, WebP, GIF, PGM or DICOM";
pub(super) const EXTENSIONS: [&str; 14] = [
    "png", "jpg", "jpeg", "tif", "tiff", "bmp", "webp", "gif", "pgm", "ppm", "pbm", "pnm", "dcm",
    "dicom",
];
/// How much of a file [`recognises`] needs.
pub(super) const MAGIC_BYTES: u64 = 132;
/// A mean brightness that suggests ink on paper.
const PAPER_BRIGHTNESS: f64 = 0.7;

pub(super) fn recognises(start: &[u8]) -> bool {
    dicom::recognises(start) || common::format_of(start).is_some()
}

pub(super) fn read_one(
    source: impl Read,
    path: &Path,
    model: &Signature,
    args: &ImageArgs,
) -> Result<Found> {
    let mut album = Album::new(model, args);
    album.add(source, &path.file_name().unwrap_or_default().to_string_lossy())?;
    album.finish()
}

/// Pictures in the model's shape.
pub(super) struct Album<'a> {
    model: &'a Signature,
    args: &'a ImageArgs,
    values: Values,
    names: Vec<String>,
    /// A picture whose values were brought to 0..255, and one whose stored values were kept.
    examples: [Option<String>; 2],
    /// Of the pictures of over 8 bits that were brought to 0..255, the one nearest to white.
    brightest: Option<Brightness>,
    are_all_words: bool,
}

#[derive(Clone, Copy)]
struct Brightness {
    highest: f64,
    white: f64,
}

impl<'a> Album<'a> {
    pub(super) fn new(model: &'a Signature, args: &'a ImageArgs) -> Self {
        let (values, names) = Default::default();
        Self {
            model,
            args,
            values,
            names,
            examples: [None, None],
            brightest: None,
            are_all_words: true,
        }
    }

    pub(super) fn add(&mut self, source: impl Read, name: &str) -> Result<()> {
        let raster = decode(source)?;
        let stored = raster.shape();
        let target = target_shape(stored, self.model.input)?;
        ensure!(
            self.args.resize || (stored.height, stored.width) == (target.height, target.width),
            "it is {} pixels wide and {} high, but the model takes {} by {}; add --resize to \
             stretch it",
            stored.width,
            stored.height,
            target.width,
            target.height
        );

        let white = self.white_of(raster.depth);
        let unit = white.map_or(1.0, |white| white / f64::from(BYTE_MAX));
        for channel in 0..target.channels {
            let colour = (target.channels > 1).then_some(channel);
            let plane = resize_plane(raster.plane(colour, unit, self.args.invert), stored, target);
            let is_rounded = raster.depth == Depth::Byte;
            self.values.extend(plane.into_iter().map(|v| if is_rounded { v.round() } else { v }));
        }
        if let Some(white) = white.filter(|&white| white > BYTE_MAX.into()) {
            let brightness = Brightness { highest: raster.highest(), white };
            if self.brightest.is_none_or(|brightest| brightest.share() < brightness.share()) {
                self.brightest = Some(brightness);
            }
        }
        self.are_all_words &= raster.depth == Depth::Word;
        self.examples[usize::from(white.is_none())].get_or_insert_with(|| name.into());
        self.names.push(name.into());
        Ok(())
    }

    /// The stored value that becomes 255, or `None` where stored values are kept.
    fn white_of(&self, depth: Depth) -> Option<f64> {
        let keeps_stored_above = |least: f32| match self.args.pixel_max {
            Some(pixel_max) => pixel_max > least,
            None => scale::expects_deep_pixels(self.model),
        };
        match depth {
            Depth::Byte => Some(BYTE_MAX.into()),
            Depth::Word => (!keeps_stored_above(BYTE_MAX)).then_some(u16::MAX.into()),
            Depth::Declared { white } => (!keeps_stored_above(0.0)).then_some(white),
            Depth::Measured => None,
        }
    }

    pub(super) fn finish(self) -> Result<Found> {
        let Self { model, args, mut values, names, examples, brightest, are_all_words } = self;
        let storage = match examples {
            [Some(scaled), Some(stored)] => bail!(
                "the values of {scaled:?} and {stored:?} are on different scales, so no one \
                 --pixel-max suits both; run each kind of picture by itself"
            ),
            [Some(_), None] if scale::expects_deep_pixels(model) => Storage::Bytes,
            [Some(_), None] => Storage::Pictures,
            [None, _] => Storage::Untyped,
        };
        match brightest {
            // Bytes that were saved in 16 bits have no other --pixel-max that means them.
            Some(Brightness { highest: ..=255.0, .. })
                if are_all_words && args.pixel_max.is_some() =>
            {
                values = values.iter().map(|value| (value * 257.0).round()).collect();
            }
            Some(brightest) => brightest.check()?,
            None => {}
        }
        let locate = &|index: usize| format!("{:?}", names[index / model.input.size()]);
        let evidence = Evidence { values: &values, storage, content: Content::Pixels, locate };
        let scale = evidence.decide(model, args)?;

        let mean = values.iter().map(f64::from).sum::<f64>() / values.len() as f64;
        let is_light = mean > PAPER_BRIGHTNESS * f64::from(scale.white);
        if values.iter().all(|value| value == values.get(0)) {
            warn!("the pictures are blank; for dark ink on a transparent ground, add --invert");
        } else if is_light && model.input.channels == 1 && !args.invert {
            warn!(
                "the pictures are light; if the model learnt light on dark, like MNIST, add --invert"
            );
        }
        Ok(Found { values, scale, total: names.len(), names: Some(names), labels: None })
    }
}

impl Brightness {
    fn share(self) -> f64 {
        self.highest / self.white
    }

    /// Scanners keep 10, 12 or 14 bits in 16-bit files. A dark scan of 12 bits looks like a light
    /// one of 10, so the depth is not guessed.
    fn check(self) -> Result<()> {
        let Self { highest, white } = self;
        let least_share = if white >= u16::MAX.into() { 1.0 / 4.0 } else { 1.0 / 16.0 };
        let bits = ((highest + 1.0).log2().ceil() as u32).next_multiple_of(2).max(8);
        ensure!(
            highest <= 0.0 || self.share() >= least_share,
            "the brightest pixel is {highest} of a possible {white}, so the pictures would be \
             nearly black; give the value of full brightness: --pixel-max {} for {bits}-bit scans, \
             or --pixel-max {white} if they are that dark",
            f64::from(bits).exp2() - 1.0
        );
        Ok(())
    }
}

fn decode(source: impl Read) -> Result<Raster> {
    let mut bytes = Vec::new();
    source.take(MAX_PICTURE_BYTES + 1).read_to_end(&mut bytes)?;
    let most = MAX_PICTURE_BYTES >> 20;
    ensure!(bytes.len() as u64 <= MAX_PICTURE_BYTES, "it has over {most} MiB; shrink it");
    // A DICOM file may begin like a TIFF.
    if dicom::recognises(&bytes) {
        return dicom::decode(&bytes);
    }
    match common::format_of(&bytes) {
        Some(image::ImageFormat::Tiff) => tiff::decode(&bytes),
        Some(format) => common::decode(&bytes, format),
        None => bail!("it is no {FORMATS}; convert it, or move it away"),
    }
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
