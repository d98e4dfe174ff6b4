//! The options of every command that reads images.

use std::num::NonZeroUsize;
use std::path::Path;

use super::layout::ChannelAxis;
use super::normalize::{self, PerChannel};
use super::scale;
use crate::input::Input;

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Images")]
pub struct ImageArgs {
    /// IDX, .npy, .npz or CSV (gzipped or not); or a PNG, JPEG, TIFF, BMP, WebP, GIF, PGM or DICOM
    /// file, or a folder of them [default: the bundled MNIST test set]
    #[arg(long, env = "VOLLEY_IMAGES", value_name = "PATH")]
    pub images: Option<Input>,

    /// The true classes or values, as an array, CSV, JSON or folders, or `none`
    /// [default: those that come with the images]
    #[arg(long, env = "VOLLEY_LABELS", value_name = "PATH")]
    pub labels: Option<Input>,

    /// The classes' names, one to a line from class 0 on. Labels may then be names
    #[arg(long, env = "VOLLEY_CLASSES", value_name = "FILE")]
    pub classes: Option<Input>,

    /// Take only the first N images
    #[arg(long, env = "VOLLEY_LIMIT", value_name = "N")]
    pub limit: Option<NonZeroUsize>,

    /// Stretch images of another size to the model's
    #[arg(long, env = "VOLLEY_RESIZE", value_parser = clap::builder::BoolishValueParser::new())]
    pub resize: bool,

    /// Swap light and dark: for dark ink on white, if the model learnt light on dark
    #[arg(long, env = "VOLLEY_INVERT", value_parser = clap::builder::BoolishValueParser::new())]
    pub invert: bool,

    /// Divide pixels by this: 4095 for 12-bit scans, or 1 to take them as they are
    /// [default: 255 for bytes; 1 for fractions, features, and a model that scales for itself]
    #[arg(long, env = "VOLLEY_PIXEL_MAX", value_name = "VALUE", value_parser = scale::parse)]
    pub pixel_max: Option<f32>,

    /// Then subtract this, as in training: one value, or one a channel (0.485,0.456,0.406)
    #[arg(long, env = "VOLLEY_MEAN", value_name = "VALUES", allow_hyphen_values = true)]
    #[arg(value_parser = normalize::parse_mean)]
    pub mean: Option<PerChannel>,

    /// Then divide by this, as in training: one value, or one a channel (0.229,0.224,0.225)
    #[arg(long, env = "VOLLEY_STD", value_name = "VALUES", value_parser = normalize::parse_std)]
    pub std: Option<PerChannel>,

    /// Where an array or a CSV row has its colour channels
    /// [default: where the shape shows them, or else where the model has them]
    #[arg(long, env = "VOLLEY_CHANNEL_AXIS", value_name = "AXIS")]
    pub channel_axis: Option<ChannelAxis>,

    /// Lets a folder's reader decode only a sample of this size.
    #[arg(skip)]
    pub sample_size: Option<usize>,
}

impl ImageArgs {
    /// Hides the options that mean nothing to a command that shows no answers.
    pub fn hide_labels(option: clap::Arg) -> clap::Arg {
        if ["labels", "classes"].contains(&option.get_id().as_str()) {
            option.hide(true)
        } else {
            option
        }
    }

    /// The same options for other images.
    pub fn for_images(&self, images: Input) -> Self {
        Self { images: Some(images), ..self.clone() }
    }

    /// One of the given options that change pixels, if any.
    pub fn pixel_option(&self) -> Option<&'static str> {
        let options = [
            ("--resize", self.resize),
            ("--invert", self.invert),
            ("--pixel-max", self.pixel_max.is_some()),
            ("--mean", self.mean.is_some()),
            ("--std", self.std.is_some()),
            ("--channel-axis", self.channel_axis.is_some()),
        ];
        options.into_iter().find_map(|(name, is_given)| is_given.then_some(name))
    }

    /// The files that these options name.
    pub fn inputs(&self) -> [Option<&Path>; 3] {
        [&self.images, &self.labels, &self.classes].map(Option::as_deref)
    }

    /// How many of `total` images `--limit` keeps.
    pub fn kept(&self, total: usize) -> usize {
        self.limit.map_or(total, |limit| total.min(limit.get()))
    }
}
