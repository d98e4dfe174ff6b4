//! Images and labels in the forms that users have them. `docs/images.md` is the manual.
//!
//! Files are recognised by content. What has to be assumed is logged, and what the evidence leaves
//! open is refused with the option that settles it.

mod args;
mod array;
mod columns;
mod folder;
mod idx;
mod image_table;
mod label_column;
mod labels;
mod layout;
mod limits;
mod normalize;
mod npy;
mod npz;
mod pictures;
mod resize;
mod sample;
mod scale;
mod set;
mod source;
mod summary_rows;
#[cfg(test)]
mod tests;
mod values;

use anyhow::{Context, Result, ensure};
use tracing::info;

use crate::files;
use crate::input::Input;
use crate::signature::Signature;
pub use args::ImageArgs;
pub use labels::{Labels, load_labels};
use normalize::Normalization;
pub use sample::most_samples;
use scale::Scale;
pub use set::ImageSet;
use source::Source;
use values::Values;

impl ImageArgs {
    /// Gives the model's classes the names of `--classes`.
    pub fn name_classes(&self, mut model: Signature) -> Result<Signature> {
        self.classes.iter().try_for_each(|input| model.classes.read_names(input))?;
        Ok(model)
    }

    /// Reads the images and their labels.
    pub fn load(&self, model: &Signature) -> Result<ImageSet> {
        let input = self.images.clone().unwrap_or_else(|| source::BUNDLED.into());
        let mut found = self.read(&input, model).with_context(|| self.failure())?;
        let normalization = Normalization::new(self, model, found.scale)?;
        let count = found.values.len() / model.input.size();
        let labels = labels::for_images(self.labels.as_ref(), &input, &mut found, count, model)?;
        match &self.images {
            Some(path) => info!("read {count} of {} images from {}", found.total, path.display()),
            None => info!("using {count} of the {} bundled MNIST test images", found.total),
        }
        Ok(ImageSet::new(found, model.input, normalization, labels))
    }

    /// Reads images whose labels do not matter.
    pub fn load_unlabelled(&self, model: &Signature) -> Result<ImageSet> {
        Self { labels: Some(labels::NONE.into()), ..self.clone() }.load(model)
    }

    /// The model's input for up to `most` images from all over the file, whatever `--limit` says.
    pub fn load_sample(&self, model: &Signature, most: usize) -> Result<Vec<f32>> {
        let whole = Self { limit: None, sample_size: Some(most), ..self.clone() };
        Ok(whole.load_unlabelled(model)?.sample(most))
    }

    /// How an error about these images begins.
    pub fn failure(&self) -> String {
        match &self.images {
            Some(path) => files::unusable("images", path),
            None => "cannot use the bundled MNIST images (name your own with --images)".to_owned(),
        }
    }

    fn read(&self, input: &Input, model: &Signature) -> Result<Found> {
        ensure!(
            files::kind_of(input).is_none(),
            "it is an encrypted file or a key, and plain images are needed here"
        );
        let found = match Source::open(input, source::MNIST_IMAGES)? {
            Source::Folder(folder) => folder::read_images(&folder, model, self)?,
            Source::Picture(stream) => pictures::read_one(stream, input, model, self)?,
            Source::Idx(stream) => layout::arrange(idx::read(stream)?, model, self)?,
            Source::Npy(stream) => layout::arrange(npy::read(stream)?, model, self)?,
            Source::Npz(archive) => archive.read_images(model, self)?,
            Source::Json(_) => anyhow::bail!("it is JSON; save images as .npy or CSV"),
            Source::Text(stream) => image_table::read(stream, model, self)?,
        };
        ensure!(found.total > 0, "it holds no images");
        Ok(found)
    }
}

/// What a reader makes of a file or a folder.
struct Found {
    /// The kept images in the model's shape, not yet scaled.
    values: Values,
    scale: Scale,
    /// The number of images before `--limit`.
    total: usize,
    /// The file names of the kept images.
    names: Option<Vec<String>>,
    /// Labels that came with them. A fault in them matters only if they are used.
    labels: Option<Result<labels::Unchecked>>,
}
