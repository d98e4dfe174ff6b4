//! Decides what stored values are divided by, from their type and range and from the model.

use anyhow::{Result, bail, ensure};
use tracing::{info, warn};

use super::{ImageArgs, Values};
use crate::signature::Signature;

pub(super) const BYTE_MAX: f32 = 255.0;
/// Bytes that all stay below this make no picture.
pub(super) const DIM: f32 = 32.0;
/// Fewer values say nothing about their range.
const TELLING_VALUES: usize = 64;
/// A set of pictures comes this near to white somewhere.
const BRIGHT: f32 = 240.0;
/// Normalized pixels stay well inside this.
const NORMALIZED_MAX: f32 = 16.0;
/// A model that divides by more than this expects more than 8 bits.
const DEEP_DIVISOR: f32 = 512.0;
const CHOICE: &str = "give the value of full brightness with --pixel-max, or --pixel-max 1 to take \
    them as they are";

/// Parses `--pixel-max`.
pub(super) fn parse(text: &str) -> Result<f32, &'static str> {
    let positive = text.parse().ok().filter(|value: &f32| (1e-6..=1e12).contains(value));
    positive.ok_or("expected a positive number, such as 1, 255 or 65535")
}

#[derive(Clone, Copy)]
pub(super) struct Scale {
    /// What values are divided by.
    pub(super) pixel_max: f32,
    /// The value that `--invert` turns into 0.
    pub(super) white: f32,
    pub(super) is_assumed: bool,
}

impl Scale {
    const BYTES: Self = Self { pixel_max: BYTE_MAX, white: BYTE_MAX, is_assumed: true };
    const UNCHANGED: Self = Self { pixel_max: 1.0, white: 1.0, is_assumed: true };

    pub(super) fn divides(self) -> bool {
        self.pixel_max > 1.0
    }
}

/// What a file's type says about its values.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    /// Pictures, brought to 0..255 by their own depth.
    Pictures,
    Bytes,
    /// Or booleans.
    Floats,
    /// Text and wide integers, whose type says nothing about their range.
    Untyped,
}

/// What the values are, by the file's shape or its columns' names.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Content {
    Pixels,
    Features,
    Unknown,
}

/// What the model's own first steps divide pixels by, if it is plausibly their range.
fn own_divisor(model: &Signature) -> Option<f32> {
    model.rescales.map(|factor| (1.0 / factor.abs()) as f32).filter(|&divisor| divisor >= DIM)
}

pub(super) fn expects_deep_pixels(model: &Signature) -> bool {
    own_divisor(model).is_some_and(|divisor| divisor > DEEP_DIVISOR)
}

/// All the values of a file, and what else is known of them.
pub(super) struct Evidence<'a> {
    pub(super) values: &'a Values,
    pub(super) storage: Storage,
    pub(super) content: Content,
    /// Says where the value at an index is in the file.
    pub(super) locate: &'a dyn Fn(usize) -> String,
}

impl Evidence<'_> {
    pub(super) fn decide(mut self, model: &Signature, args: &ImageArgs) -> Result<Scale> {
        if model.takes_pictures() {
            self.content = Content::Pixels;
        }
        let (low, high) = self.values.range();
        let white_for = |expected: f32| match low >= 0.0 && high > 1.5 * expected {
            true if high <= BYTE_MAX => BYTE_MAX,
            _ => expected,
        };
        if let Some(pixel_max) = args.pixel_max {
            return Ok(Scale { pixel_max, white: white_for(pixel_max), is_assumed: false });
        }
        if let Some(divisor) = own_divisor(model) {
            self.check_undivided(divisor, high)?;
            info!("the model divides by {divisor:.0} itself, so it gets the values as they are");
            let white = if divisor > DEEP_DIVISOR { divisor.round() } else { BYTE_MAX };
            return Ok(Scale { white, ..Scale::UNCHANGED });
        }
        match self.storage {
            Storage::Pictures => Ok(Scale::BYTES),
            Storage::Bytes => self.check_brightness(high).map(|()| Scale::BYTES),
            Storage::Floats => {
                if self.content == Content::Pixels && high.max(-low) > NORMALIZED_MAX {
                    warn!(
                        "taking floats as they are, though they run from {low} to {high}; if the \
                         model expects 0..1, add --pixel-max 255"
                    );
                }
                Ok(Scale { white: white_for(1.0), ..Scale::UNCHANGED })
            }
            Storage::Untyped => self.of_untyped(model, high),
        }
    }

    /// For a model that divides its input by `divisor`.
    fn check_undivided(&self, divisor: f32, high: f32) -> Result<()> {
        let is_fraction_of_byte = |value: f32| {
            let byte = value * BYTE_MAX;
            (0.0..=1.0).contains(&value) && (byte - byte.round()).abs() < 0.02
        };
        ensure!(
            self.content == Content::Features
                || matches!(self.values, Values::Bytes(_))
                || !self.values.iter().all(is_fraction_of_byte),
            "its pixels are already divided by 255, and the model divides by {divisor:.0} itself; \
             give the original pixels, or undo the division with --pixel-max 0.00392157 \
             (--pixel-max 1 takes them as they are)"
        );
        let is_too_dark = divisor > DEEP_DIVISOR && self.storage == Storage::Bytes;
        let is_too_bright = self.storage == Storage::Untyped && high > 8.0 * divisor;
        ensure!(
            self.content != Content::Pixels || !(is_too_dark || is_too_bright),
            "its pixels reach {high}, but the model divides by {divisor:.0} itself, so it was \
             trained on another range; say what to divide them by first with --pixel-max (1 takes \
             them as they are)"
        );
        Ok(())
    }

    fn check_brightness(&self, high: f32) -> Result<()> {
        ensure!(
            high >= DIM || high == 0.0 || self.values.len() < TELLING_VALUES,
            "its values are whole numbers up to only {high}, which are nearly black if divided by \
             255; {CHOICE}"
        );
        Ok(())
    }

    fn of_untyped(&self, model: &Signature, high: f32) -> Result<Scale> {
        let size = model.input.size();
        let is_square = |area: usize| area >= 16 && area.isqrt().pow(2) == area;
        let may_be_picture = model.input.height > 1
            || size >= TELLING_VALUES && model.takes_vector
            || is_square(size) && model.input.channels == 1;
        let are_bytes = matches!(self.values, Values::Bytes(_));
        let are_pixels = match self.content {
            Content::Features => false,
            _ if are_bytes && high <= 1.0 => false,
            Content::Pixels if are_bytes => self.check_brightness(high).map(|()| true)?,
            Content::Pixels => self.check_fractions().map(|()| false)?,
            Content::Unknown if !are_bytes => {
                if may_be_picture && self.share(is_byte) > 0.95 && high >= BRIGHT {
                    self.check_fractions()?;
                }
                false
            }
            // scikit-learn's models, which name their classes, are as often trained on raw pixels.
            Content::Unknown if may_be_picture && high >= BRIGHT && !model.names_its_classes => {
                true
            }
            Content::Unknown if high < if may_be_picture { BYTE_MAX / 2.0 } else { BRIGHT } => {
                false
            }
            Content::Unknown => bail!(
                "its values are whole numbers up to {high}, which could be pixels or features; add \
                 --pixel-max 255 if the model learnt them divided by 255, or --pixel-max 1 to \
                 take them as they are"
            ),
        };
        if are_pixels {
            info!("pixels are whole numbers up to 255: dividing by 255; --pixel-max changes that");
            return Ok(Scale::BYTES);
        }
        info!("taking the values as they are; --pixel-max divides them");
        Ok(Scale::UNCHANGED)
    }

    /// Refuses pixels that are not normalized, and blames the value that differs from most.
    fn check_fractions(&self) -> Result<()> {
        let is_small = |value: f32| value.abs() <= NORMALIZED_MAX;
        let (small, bytes) = (self.share(is_small), self.share(is_byte));
        let has_only_outliers = small >= 0.99 && bytes < small;
        if small == 1.0 || has_only_outliers {
            return Ok(());
        }
        let is_usual = if bytes >= small { is_byte } else { is_small };
        let odd = self.values.iter().position(|value| !is_usual(value)).unwrap_or_default();
        bail!(
            "{} holds {}, so the pixels are neither whole numbers from 0 to 255 nor small \
             fractions; correct it, or {CHOICE}",
            (self.locate)(odd),
            self.values.get(odd)
        )
    }

    fn share(&self, is_counted: fn(f32) -> bool) -> f64 {
        self.values.iter().filter(|&v| is_counted(v)).count() as f64 / self.values.len() as f64
    }
}

fn is_byte(value: f32) -> bool {
    f32::from(value as u8) == value
}
