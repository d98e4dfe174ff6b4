//! The true classes of images, or a regression's targets.

mod json;
mod resolve;
mod table;
mod unchecked;

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use tracing::warn;

use super::source::{self, Source};
use super::{Found, folder, idx, npy};
use crate::input::Input;
use crate::signature::Signature;
pub(super) use unchecked::{Label, Unchecked};

/// In place of a path: do not score the predictions.
pub(super) const NONE: &str = "none";

/// One for each image.
#[derive(Clone, Debug, PartialEq)]
pub enum Labels {
    Classes {
        /// Each is one that the model can predict.
        classes: Vec<usize>,
        /// What the classes are called, from class 0 on, if only folders named them.
        folder_names: Option<Vec<String>>,
    },
    Targets(Vec<f64>),
}

impl Labels {
    pub fn classes(&self) -> Option<&[usize]> {
        match self {
            Self::Classes { classes, .. } => Some(classes),
            Self::Targets(_) => None,
        }
    }
}

/// Reads labels for `images` results. `names` are the images' file names, if known. Surplus labels
/// are dropped, since the images may have been limited.
pub fn load_labels(
    input: &Input,
    images: usize,
    names: Option<&[String]>,
    model: &Signature,
) -> Result<Option<Labels>> {
    if **input == *NONE {
        return Ok(None);
    }
    let load = || {
        let labels = read(input, model)?.in_order_of(names)?;
        let count = labels.labels.len();
        ensure!(count >= images, labels.wrong_count(images));
        if count > images {
            warn!("using the first {images} of the {count} labels in {}", input.display());
        }
        labels.resolve(images, model)
    };
    load().map(Some).with_context(|| failure(input))
}

/// The labels at `given`, or else those that came with the images.
pub(super) fn for_images(
    given: Option<&Input>,
    images: &Input,
    found: &mut Found,
    kept: usize,
    model: &Signature,
) -> Result<Option<Labels>> {
    let fit = |labels: Unchecked| {
        let count = labels.labels.len();
        ensure!(count == found.total || count == kept, labels.wrong_count(found.total));
        labels.resolve(kept, model).map(Some)
    };
    match given.or((**images == *source::BUNDLED).then_some(images)) {
        Some(input) if **input == *NONE => Ok(None),
        Some(input) => {
            let labels = read(input, model).and_then(|it| it.in_order_of(found.names.as_deref()));
            labels.and_then(fit).with_context(|| failure(input))
        }
        None => match found.labels.take() {
            Some(Ok(labels)) if labels.lacks_folders(model) => {
                warn!(
                    "showing no accuracy: there are fewer subfolders than the model has classes, \
                     so their order does not number them; name the classes with --classes"
                );
                Ok(None)
            }
            Some(labels) => labels.and_then(fit).with_context(|| failure(images)),
            None => Ok(None),
        },
    }
}

fn failure(path: &Path) -> String {
    format!("cannot use the labels in {} (--labels none runs without)", path.display())
}

fn read(input: &Input, model: &Signature) -> Result<Unchecked> {
    match Source::open(input, source::MNIST_LABELS)? {
        Source::Folder(path) => folder::read_labels(&path, model),
        Source::Idx(stream) => Unchecked::from_array(idx::read(stream)?),
        Source::Npy(stream) => npy::read_labels(stream),
        Source::Npz(archive) => archive.read_labels(),
        Source::Json(stream) => json::read(stream),
        Source::Text(stream) => table::read(stream, &model.classes),
        Source::Picture(_) => bail!("it is a picture; give a list of classes"),
    }
}
