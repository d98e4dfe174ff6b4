//! NumPy's `.npz`: a zip of named arrays, among which the images and labels have to be found.

use std::fs::File;
use std::io::BufReader;

use anyhow::{Context, Result, anyhow, bail, ensure};
use tracing::info;
use zip::ZipArchive;

use super::array::Array;
use super::labels::Unchecked;
use super::source::Stream;
use super::{Found, ImageArgs, layout, limits, npy};
use crate::signature::Signature;

const LABEL_WORDS: [&str; 7] = ["y", "label", "labels", "target", "targets", "class", "classes"];
const SPLITS: [&str; 3] = ["train", "val", "test"];

pub(super) struct Archive {
    zip: ZipArchive<BufReader<File>>,
    zip_bytes: u64,
    entries: Vec<Entry>,
    /// The array that the user named.
    named: Option<Entry>,
}

#[derive(Clone)]
struct Entry {
    index: usize,
    name: String,
    /// Empty unless it is an array of plain numbers or of text.
    dimensions: Vec<usize>,
    is_text: bool,
}

impl Entry {
    fn context(&self) -> String {
        format!("array {:?}", self.name)
    }

    fn split(&self) -> Option<&'static str> {
        SPLITS.into_iter().find(|split| self.name.to_lowercase().contains(split))
    }

    fn is_named_as_labels(&self) -> bool {
        let name = SPLITS.iter().fold(self.name.to_lowercase(), |name, s| name.replace(s, "_"));
        let has_word = name.split(['_', '-', '.', '/']).any(|word| LABEL_WORDS.contains(&word));
        has_word && matches!(self.dimensions.len(), 1 | 2)
    }

    /// `numpy.savez(file, images, labels)` calls the labels `arr_1`.
    fn is_unnamed_list(&self) -> bool {
        self.name.starts_with("arr_") && matches!(self.dimensions[..], [_] | [_, 1])
    }
}

impl Archive {
    pub(super) fn open(file: File, array: Option<&str>) -> Result<Self> {
        let zip_bytes = file.metadata()?.len();
        let zip = ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
        let name_in = |index| Some(zip.name_for_index(index)?.ok()?.strip_suffix(".npy")?.into());
        let names: Vec<(usize, String)> =
            (0..zip.len()).filter_map(|index| Some((index, name_in(index)?))).collect();
        ensure!(
            !names.is_empty(),
            "it is a zip file without NumPy arrays; unpack a zip of pictures, save a spreadsheet \
             as CSV, or a PyTorch tensor as .npy"
        );
        let most = limits::MAX_NPZ_ARRAYS;
        ensure!(names.len() <= most, "it has over {most} arrays; stack the images into one");

        let mut archive = Self { zip, zip_bytes, entries: Vec::new(), named: None };
        for (index, name) in names {
            let (dimensions, is_text) = npy::describe(archive.stream(index)?).unwrap_or_default();
            archive.entries.push(Entry { index, name, dimensions, is_text });
        }
        if let Some(array) = array {
            let named = archive.entries.iter().find(|entry| entry.name == array);
            let missing = || format!("it has no array {array:?}, only {}", archive.listing());
            archive.named = Some(named.with_context(missing)?.clone());
        }
        Ok(archive)
    }

    pub(super) fn read_images(mut self, model: &Signature, args: &ImageArgs) -> Result<Found> {
        let entry = self.choose("images", |entry| {
            !entry.is_text
                && !entry.is_named_as_labels()
                && layout::fits(&entry.dimensions, model, args)
        })?;
        let array = self.read(&entry)?;
        let mut found = layout::arrange(array, model, args).with_context(|| entry.context())?;
        let mut partners: Vec<&Entry> = (self.entries.iter())
            .filter(|other| other.index != entry.index && other.split() == entry.split())
            .filter(|other| other.is_named_as_labels() || other.is_unnamed_list())
            .filter(|other| !other.is_text || other.dimensions[0] == found.total)
            .collect();
        if partners.iter().any(|partner| !partner.is_text) {
            partners.retain(|partner| !partner.is_text);
        }
        if let ([partner], None) = (&partners[..], &args.labels) {
            info!("taking the labels from the array {:?}", partner.name);
            found.labels = Some(self.labels_in(&(*partner).clone()));
        }
        Ok(found)
    }

    pub(super) fn read_labels(mut self) -> Result<Unchecked> {
        let named = || self.entries.iter().filter(|entry| entry.is_named_as_labels());
        // Beside class numbers, text is the list of the classes' names.
        let has_numbers = named().any(|entry| !entry.is_text);
        let entry = self.choose("labels", |entry| match named().count() > 0 {
            true => entry.is_named_as_labels() && !(entry.is_text && has_numbers),
            false => matches!(entry.dimensions[..], [_] | [_, 1]),
        })?;
        self.labels_in(&entry)
    }

    /// The array that the user named, or the only one that suits, or that of the test split.
    fn choose(&self, what: &str, suits: impl Fn(&Entry) -> bool) -> Result<Entry> {
        if let (Some(entry), _) | (None, [entry]) = (&self.named, &self.entries[..]) {
            return Ok(entry.clone());
        }
        let mut candidates: Vec<&Entry> = self.entries.iter().filter(|e| suits(e)).collect();
        if candidates.len() > 1 {
            candidates.retain(|entry| entry.split() == Some("test"));
        }
        let [entry] = candidates[..] else {
            bail!(
                "it is not clear which of {} holds {what} for this model; name it after the \
                 path, as in FILE.npz:NAME",
                self.listing()
            );
        };
        info!("taking the {what} from the array {:?}; FILE.npz:NAME picks another", entry.name);
        Ok(entry.clone())
    }

    fn labels_in(&mut self, entry: &Entry) -> Result<Unchecked> {
        npy::read_labels(self.stream(entry.index)?).with_context(|| entry.context())
    }

    fn read(&mut self, entry: &Entry) -> Result<Array> {
        npy::read(self.stream(entry.index)?).with_context(|| entry.context())
    }

    fn stream(&mut self, index: usize) -> Result<Stream<'_>> {
        let file = self.zip.by_index(index).map_err(damaged)?;
        let most = limits::inflated_bytes(file.compressed_size().min(self.zip_bytes));
        Ok(Stream::new(file, most))
    }

    fn listing(&self) -> String {
        let describe = |entry: &Entry| format!("{:?} {:?}", entry.name, entry.dimensions);
        self.entries.iter().take(12).map(describe).collect::<Vec<_>>().join(", ")
    }
}

fn damaged(error: zip::result::ZipError) -> anyhow::Error {
    anyhow!("it cannot be unzipped ({error}); copy it again, or save it with numpy.savez")
}
