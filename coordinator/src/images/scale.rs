//! Decides which stored value stands for full brightness, when `--pixel-max` does not say.

use anyhow::{Result, bail};
use tracing::{info, warn};

use super::Values;
use super::array::{Array, Kind};

pub(super) const BYTE_MAX: f32 = 255.0;
/// Normalized pixels stay well inside this.
const NORMALIZED_MAX: f32 = 16.0;

/// Parses `--pixel-max`.
pub(super) fn parse(text: &str) -> Result<f32, &'static str> {
    let positive = text.parse().ok().filter(|value: &f32| (1e-6..=1e12).contains(value));
    positive.ok_or("expected a positive number, such as 1, 255 or 65535")
}

/// `locate` says where the value at an index is in the file.
pub(super) fn of_array(array: &Array, locate: impl Fn(usize) -> String) -> Result<f32> {
    let values = &array.values;
    match (array.element.kind, array.element.bytes) {
        (Kind::Bool, _) => Ok(1.0),
        (Kind::Unsigned, 1) => {
            if values.iter().all(|value| value <= 1.0) {
                warn!("dividing bytes by 255, though none exceeds 1; --pixel-max 1 keeps them");
            }
            Ok(BYTE_MAX)
        }
        (Kind::Float, _) => {
            if let Some(large) = values.iter().find(|value| value.abs() > NORMALIZED_MAX) {
                warn!(
                    "taking floats as they are, though they reach {large} or more; if the model \
                     expects 0..1, add --pixel-max 255"
                );
            }
            Ok(1.0)
        }
        _ => of_untyped(values, locate),
    }
}

/// For text and wide integers, whose type says nothing about their range.
pub(super) fn of_untyped(values: &Values, locate: impl Fn(usize) -> String) -> Result<f32> {
    if matches!(values, Values::Bytes(_)) && values.iter().any(|value| value > 1.0) {
        info!("pixels are whole numbers up to 255: dividing by 255; --pixel-max changes that");
        return Ok(BYTE_MAX);
    }
    let is_large = |value: f32| value.abs() > NORMALIZED_MAX;
    if values.iter().any(is_large)
        && let Some(odd) = values.iter().position(|value| f32::from(value as u8) != value)
    {
        bail!(
            "{} holds {}, so the pixels are neither whole numbers from 0 to 255 nor small \
             fractions; correct it, or give the value of full brightness with --pixel-max \
             (1 takes them as they are)",
            locate(odd),
            values.get(odd)
        );
    }
    info!("pixels are small numbers: taking them as they are; --pixel-max changes that");
    Ok(1.0)
}
