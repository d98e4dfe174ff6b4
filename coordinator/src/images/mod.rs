//! Images and labels in the forms that users have them. `docs/images.md` is the manual.
//!
//! Files are recognised by content. Whatever has to be assumed is logged.

mod array;
mod columns;
mod folder;
mod idx;
mod image_table;
mod label_table;
mod labels;
mod layout;
mod limits;
mod npy;
mod npz;
mod picture;
mod resize;
mod scale;
mod set;
mod source;
#[cfg(test)]
mod tests;
mod values;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tracing::info;
use volley_network::Shape;

pub use labels::{Labels, load_labels};
use layout::ChannelAxis;
pub use set::ImageSet;
use source::Source;
use values::Values;

/// The options of every command that reads images.
#[derive(clap::Args, Clone, Debug, Default)]
#[command(next_help_heading = "Images")]
pub struct ImageArgs {
    /// IDX, .npy, .npz or CSV (gzipped or not), a PNG or JPEG, or a folder of them
    /// [default: the bundled MNIST test set]
    #[arg(long, env = "VOLLEY_IMAGES", value_name = "PATH")]
    pub images: Option<PathBuf>,

    /// The true classes, in any of those forms, or `none` [default: those that come with the images]
    #[arg(long, env = "VOLLEY_LABELS", value_name = "PATH")]
    pub labels: Option<PathBuf>,

    /// Take only the first N images
    #[arg(long, env = "VOLLEY_LIMIT", value_name = "N")]
    pub limit: Option<NonZeroUsize>,

    /// Stretch images of another size to the model's
    #[arg(long, env = "VOLLEY_RESIZE", value_parser = clap::builder::BoolishValueParser::new())]
    pub resize: bool,

    /// Swap light and dark: for dark ink on white, if the model learnt light on dark
    #[arg(long, env = "VOLLEY_INVERT", value_parser = clap::builder::BoolishValueParser::new())]
    pub invert: bool,

    /// Divide pixels by this; 1 takes them as they are [default: 255 for bytes, 1 for fractions]
    #[arg(long, env = "VOLLEY_PIXEL_MAX", value_name = "VALUE", value_parser = scale::parse)]
    pub pixel_max: Option<f32>,

    /// Where an array or a CSV row has its colour channels [default: where the shape shows them]
    #[arg(long, env = "VOLLEY_CHANNEL_AXIS", value_name = "AXIS")]
    pub channel_axis: Option<ChannelAxis>,
}

impl ImageArgs {
    /// Reads the images for a model that takes `shape` and gives `outputs` scores.
    pub fn load(&self, shape: Shape, outputs: usize) -> Result<ImageSet> {
        let path = self.images.as_deref().unwrap_or(Path::new(source::BUNDLED));
        let failure = || match &self.images {
            Some(path) => format!("cannot use the images in {}", path.display()),
            None => "cannot use the bundled MNIST images (name your own with --images)".to_owned(),
        };
        let mut found = self.read(path, shape).with_context(failure)?;
        let count = self.kept(found.total);
        let labels = labels::for_images(self.labels.as_deref(), path, &mut found, count, outputs)?;
        match &self.images {
            Some(path) => info!("read {count} of {} images from {}", found.total, path.display()),
            None => info!("using {count} of the {} bundled MNIST test images", found.total),
        }
        Ok(ImageSet::new(found, shape, self.invert, labels))
    }

    fn read(&self, path: &Path, shape: Shape) -> Result<Found> {
        let found = match Source::open(path, source::MNIST_IMAGES)? {
            Source::Folder(folder) => folder::read_images(&folder, shape, self)?,
            Source::Picture(stream) => picture::read_one(stream, path, shape, self)?,
            Source::Idx(stream) => layout::arrange(idx::read(stream)?, shape, self)?,
            Source::Npy(stream) => layout::arrange(npy::read(stream)?, shape, self)?,
            Source::Npz(archive) => archive.read_images(shape, self)?,
            Source::Text(stream) => image_table::read(stream, shape, self)?,
        };
        ensure!(found.total > 0, "it holds no images");
        Ok(found)
    }

    /// How many of `total` images `--limit` keeps.
    fn kept(&self, total: usize) -> usize {
        self.limit.map_or(total, |limit| total.min(limit.get()))
    }
}

/// What a reader makes of a file or a folder.
struct Found {
    /// The kept images in the model's shape, not yet scaled.
    values: Values,
    /// The value that stands for 1.0.
    pixel_max: f32,
    /// The number of images before `--limit`.
    total: usize,
    /// The file names of all `total` images.
    names: Option<Vec<String>>,
    /// Labels that came with them. A fault in them matters only if they are used.
    labels: Option<Result<labels::Unchecked>>,
}
