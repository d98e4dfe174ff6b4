//! The true classes of images.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use tracing::{info, warn};

use super::array::Array;
use super::source::{self, Source};
use super::{Found, folder, idx, label_table, npy};

/// In place of a path: do not score the predictions.
const NONE: &str = "none";
/// How many class names a log line lists.
const LISTED_CLASSES: usize = 12;

/// A class for each image.
#[derive(Clone, Debug, PartialEq)]
pub struct Labels {
    /// Class numbers, each one that the model can predict.
    pub classes: Vec<usize>,
    /// What the classes are called, from class 0 on, if folders named them.
    pub class_names: Option<Vec<String>>,
}

/// Labels as a file has them, not yet held against the images and the model.
#[derive(Default)]
pub(super) struct Unchecked {
    pub(super) classes: Vec<f64>,
    pub(super) class_names: Option<Vec<String>>,
    /// The file that each label is for, if the source says.
    pub(super) files: Option<Vec<String>>,
    /// Each label's row, if the source is a table.
    pub(super) lines: Option<Vec<u64>>,
}

/// Reads labels for `images` results of a model with `outputs` scores. `names` are the images'
/// file names, if known. Surplus labels are dropped, since the images may have been limited.
pub fn load_labels(
    path: &Path,
    images: usize,
    names: Option<&[String]>,
    outputs: usize,
) -> Result<Option<Labels>> {
    if path == Path::new(NONE) {
        return Ok(None);
    }
    let load = || {
        let labels = read(path)?.in_order_of(names)?;
        let count = labels.classes.len();
        ensure!(count >= images, labels.wrong_count(images));
        if count > images {
            warn!("using the first {images} of the {count} labels in {}", path.display());
        }
        labels.check(images, outputs)
    };
    load().map(Some).with_context(|| failure(path))
}

/// The labels at `given`, or else those that came with the images.
pub(super) fn for_images(
    given: Option<&Path>,
    images_path: &Path,
    found: &mut Found,
    kept: usize,
    outputs: usize,
) -> Result<Option<Labels>> {
    let images_are_bundled = images_path == Path::new(source::BUNDLED);
    let fit = |labels: Unchecked| {
        let count = labels.classes.len();
        ensure!(count == found.total || count == kept, labels.wrong_count(found.total));
        labels.check(kept, outputs).map(Some)
    };
    match given.or(images_are_bundled.then_some(images_path)) {
        Some(path) if path == Path::new(NONE) => Ok(None),
        Some(path) => {
            let names = found.names.as_ref().map(|names| &names[..kept]);
            let labels = read(path).and_then(|labels| labels.in_order_of(names));
            labels.and_then(fit).with_context(|| failure(path))
        }
        None => match found.labels.take() {
            Some(labels) => labels.and_then(fit).with_context(|| failure(images_path)),
            None => Ok(None),
        },
    }
}

fn failure(path: &Path) -> String {
    format!("cannot use the labels in {} (--labels none runs without)", path.display())
}

fn read(path: &Path) -> Result<Unchecked> {
    match Source::open(path, source::MNIST_LABELS)? {
        Source::Folder(path) => folder::read_labels(&path),
        Source::Idx(stream) => Unchecked::from_array(idx::read(stream)?),
        Source::Npy(stream) => Unchecked::from_array(npy::read(stream)?),
        Source::Npz(archive) => archive.read_labels(),
        Source::Text(stream) => label_table::read(stream),
        Source::Picture(_) => bail!("it is a picture; give a list of class numbers"),
    }
}

/// The position of the only 1 among zeros.
pub(super) fn one_hot_class(row: impl Iterator<Item = f64>) -> Option<f64> {
    let mut set = row.enumerate().filter(|&(_, value)| value != 0.0);
    match (set.next(), set.next()) {
        (Some((class, 1.0)), None) => Some(class as f64),
        _ => None,
    }
}

impl Unchecked {
    pub(super) fn from_array(Array { dimensions, values, .. }: Array) -> Result<Self> {
        let classes = match dimensions[..] {
            [_] | [_, 1] => values.iter().map(f64::from).collect(),
            [rows, width] => (0..rows)
                .map(|row| {
                    let cells = (0..width).map(|column| values.get(row * width + column).into());
                    one_hot_class(cells).with_context(|| {
                        format!("row {row} (counted from 0) is not one-hot; save class numbers")
                    })
                })
                .collect::<Result<_>>()?,
            _ => bail!("its shape is {dimensions:?}, not a list of classes; are these the images?"),
        };
        Ok(Self { classes, ..Self::default() })
    }

    /// Where both sides name their files, the names decide and not the order.
    fn in_order_of(self, names: Option<&[String]>) -> Result<Self> {
        let (Some(names), Some(files)) = (names, &self.files) else { return Ok(self) };
        let mut rows: HashMap<&str, Option<usize>> = HashMap::new();
        let files: Vec<String> = files.iter().map(|file| file.replace('\\', "/")).collect();
        for (row, file) in files.iter().enumerate() {
            // A table may spell a path from further up than the images' folder.
            let tails = file.match_indices('/').map(|(slash, _)| &file[slash + 1..]);
            for key in tails.chain([file.as_str()]) {
                rows.entry(key).and_modify(|ambiguous| *ambiguous = None).or_insert(Some(row));
            }
        }
        let row_for = |name: &String| {
            let file_name = name.rsplit('/').next().unwrap_or(name);
            let stem = file_name.rsplit_once('.').map_or(file_name, |(stem, _)| stem);
            [name, file_name, stem].into_iter().find_map(|key| rows.get(key).copied())?
        };
        let order: Vec<Option<usize>> = names.iter().map(row_for).collect();
        let are_row_numbers = files.iter().all(|file| file.parse::<u64>().is_ok());
        if let Some(unmatched) = order.iter().position(Option::is_none) {
            let name = &names[unmatched];
            ensure!(are_row_numbers, "it has no label, or several, for {name:?}; give it one");
            info!("matching labels to pictures by their order");
            return Ok(self);
        }
        info!("matching labels to pictures by file name");
        let order = order.into_iter().flatten();
        Ok(Self {
            classes: order.clone().map(|row| self.classes[row]).collect(),
            lines: self.lines.map(|lines| order.map(|row| lines[row]).collect()),
            files: Some(names.to_vec()),
            class_names: self.class_names,
        })
    }

    fn place(&self, label: usize) -> String {
        match (&self.lines, &self.files) {
            (Some(lines), _) => format!("row {}", lines[label]),
            (_, Some(files)) => format!("{:?}", files[label]),
            _ => format!("row {label} (counted from 0)"),
        }
    }

    fn wrong_count(&self, images: usize) -> String {
        let count = self.classes.len();
        let lines = self.lines.as_deref().unwrap_or_default();
        let detail = if count > images {
            format!("the first one too many is {}", self.place(images))
        } else {
            let gap = lines.windows(2).find(|pair| pair[1] > pair[0] + 1);
            let gap = gap.map(|pair| format!(", and row {} has none", pair[0] + 1));
            let (first, last) = (self.place(0), self.place(count - 1));
            format!("they run from {first} to {last}{}", gap.unwrap_or_default())
        };
        format!("it has {count} labels for {images} images: {detail}; give one for each image")
    }

    /// Keeps the first `count`, once all have proved to be classes of the model.
    fn check(self, count: usize, outputs: usize) -> Result<Labels> {
        // A single score tells two classes apart.
        let known = outputs.max(2);
        if let Some(names) = &self.class_names {
            describe_class_names(names, known)?;
        }
        let is_class = |&class: &f64| class.fract() == 0.0 && (0.0..known as f64).contains(&class);
        if let Some(row) = self.classes.iter().position(|class| !is_class(class)) {
            let place = self.place(row);
            bail!(
                "{place} has the label {}, but the model's classes are the whole numbers from 0 \
                 to {}; correct it",
                self.classes[row],
                known - 1
            );
        }
        let classes = self.classes[..count].iter().map(|&class| class as usize).collect();
        Ok(Labels { classes, class_names: self.class_names })
    }
}

fn describe_class_names(names: &[String], known: usize) -> Result<()> {
    let found = names.len();
    ensure!(
        found <= known,
        "there are {found} subfolders, but the model has {known} classes; keep one for each class"
    );
    let numbered = names.iter().enumerate().map(|(class, name)| format!("{class} = {name:?}"));
    let listed: Vec<String> = numbered.take(LISTED_CLASSES).collect();
    let more = if found > LISTED_CLASSES { ", ..." } else { "" };
    info!("numbering subfolders in sorted order, as torchvision does: {}{more}", listed.join(", "));
    if found < known {
        warn!(
            "only {found} subfolders for {known} classes: these numbers, and so the accuracy, may \
             be wrong; name each subfolder by its class number"
        );
    }
    Ok(())
}
