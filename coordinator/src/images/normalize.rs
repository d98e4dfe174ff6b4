//! From stored values to the model's input: `--invert`, the pixel scale, `--mean` and `--std`.

use anyhow::{Result, bail, ensure};

use super::{ImageArgs, Scale};
use crate::signature::Signature;

/// One value for all channels, or one for each.
#[derive(Clone)]
pub struct PerChannel(Vec<f32>);

pub(super) fn parse_mean(text: &str) -> Result<PerChannel, &'static str> {
    // Python's own spelling of a tuple or a list passes too.
    let cells = text.trim().trim_matches(['(', ')', '[', ']']).trim_end_matches(',').split(',');
    let values = cells.map(|cell| cell.trim().parse().ok().filter(|value: &f32| value.is_finite()));
    let values: Option<_> = values.collect();
    values.map(PerChannel).ok_or("expected numbers parted by commas, such as 0.485,0.456,0.406")
}

pub(super) fn parse_std(text: &str) -> Result<PerChannel, &'static str> {
    let std = parse_mean(text).ok().filter(|std| std.0.iter().all(|&value| value >= 1e-12));
    std.ok_or("expected positive numbers parted by commas, such as 0.229,0.224,0.225")
}

impl PerChannel {
    fn checked(given: &Option<Self>, option: &str, model: &Signature) -> Result<Option<Vec<f32>>> {
        let Some(Self(values)) = given else { return Ok(None) };
        let (each, what) = match model.input.channels {
            1 if model.takes_vector => (model.input.size(), "input values"),
            1 => (1, "channel"),
            channels => (channels, "channels"),
        };
        let count = values.len();
        ensure!(
            count == 1 || count == each,
            "{option} has {count} values, but the model takes {each} {what}. Give one value, or \
             one for each, with decimal points"
        );
        Ok(Some(values.clone()))
    }
}

#[derive(Clone)]
pub(super) struct Normalization {
    pub(super) scale: Scale,
    is_inverted: bool,
    mean: Option<Vec<f32>>,
    std: Option<Vec<f32>>,
}

impl Normalization {
    pub(super) fn new(args: &ImageArgs, model: &Signature, scale: Scale) -> Result<Self> {
        let mean = PerChannel::checked(&args.mean, "--mean", model)?;
        let std = PerChannel::checked(&args.std, "--std", model)?;
        let above_white = mean.iter().flatten().find(|&&mean| mean > 1.0);
        if let (Some(mean), true) = (above_white, scale.is_assumed && scale.divides()) {
            bail!(
                "--mean {mean} is above every pixel, since it applies once they run from 0 to 1. \
                 For a mean and a deviation from 0 to 255, add --pixel-max 1"
            );
        }
        Ok(Self { scale, is_inverted: args.invert, mean, std })
    }

    pub(super) fn is_centred(&self) -> bool {
        self.mean.is_some()
    }

    pub(super) fn is_stretched(&self) -> bool {
        self.std.is_some()
    }

    /// Changes one image, whose channels lie one after another.
    pub(super) fn apply(&self, image: &mut [f32]) {
        let Scale { pixel_max, white, .. } = self.scale;
        for value in &mut *image {
            *value = if self.is_inverted { white - *value } else { *value } / pixel_max;
        }
        let mut by_channel = |values: &Option<Vec<f32>>, change: fn(f32, f32) -> f32| {
            let Some(values) = values else { return };
            let plane = image.len() / values.len();
            for (channel, &by) in image.chunks_mut(plane).zip(values) {
                channel.iter_mut().for_each(|value| *value = change(*value, by));
            }
        };
        by_channel(&self.mean, |value, mean| value - mean);
        by_channel(&self.std, |value, std| value / std);
    }
}
