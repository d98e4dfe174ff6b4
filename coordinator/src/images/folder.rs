//! A folder of pictures, whose subfolders are classes.

use std::collections::{BTreeSet, HashSet};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tracing::{info, warn};

use super::labels::{Label, Unchecked};
use super::pictures::{self, Album};
use super::{Found, ImageArgs, limits, sample};
use crate::signature::Signature;

/// Folders that part a data set, and are no classes.
const SPLITS: [&str; 9] =
    ["train", "training", "test", "testing", "val", "valid", "validation", "dev", "eval"];
/// Beside hidden files. A DICOMDIR is the index of a disc.
const IGNORED: [&str; 2] = ["__MACOSX", "DICOMDIR"];

struct Picture {
    path: PathBuf,
    /// Its path below the folder, with `/` between the parts.
    name: String,
}

pub(super) fn read_images(folder: &Path, model: &Signature, args: &ImageArgs) -> Result<Found> {
    let pictures = list(folder)?;
    let kept = match args.sample_size {
        Some(most) => sample::choose(pictures.len(), most),
        None => (0..args.kept(pictures.len())).collect(),
    };
    limits::check_size(kept.len(), model.input.size())?;
    let mut album = Album::new(model, args);
    for Picture { path, name } in kept.into_iter().map(|index| &pictures[index]) {
        crate::interrupt::check()?;
        let mut add = || album.add(File::open(path)?, name);
        add().with_context(|| format!("{name:?}"))?;
    }
    let labels = args.labels.is_none().then(|| labels_of(&pictures, model).transpose()).flatten();
    Ok(Found { labels, total: pictures.len(), ..album.finish()? })
}

pub(super) fn read_labels(folder: &Path, model: &Signature) -> Result<Unchecked> {
    let labels = labels_of(&list(folder)?, model)?;
    labels.context("its pictures are in no class's subfolder; move each into one")
}

fn labels_of(pictures: &[Picture], model: &Signature) -> Result<Option<Unchecked>> {
    let depth = class_depth(pictures, model);
    let folders: Vec<_> = pictures.iter().map(|picture| picture.folder(depth)).collect();
    if folders.iter().all(Option::is_none) {
        return Ok(None);
    }
    let in_folder = |(folder, Picture { name, .. }): (Option<_>, &Picture)| {
        folder.with_context(|| format!("{name:?} is in no class's subfolder; move it into one"))
    };
    let folders: Vec<&str> =
        folders.into_iter().zip(pictures).map(in_folder).collect::<Result<_>>()?;
    let number = |name: &&str| name.parse().ok().map(|number: u32| Label::Number(number.into()));
    let numbers: Option<Vec<Label>> = folders.iter().map(number).collect();
    if numbers.is_some() {
        info!("taking each subfolder's number as the class of its pictures");
    }
    let names = || folders.iter().map(|&name| Label::Text(name.to_owned())).collect();
    Ok(Some(Unchecked {
        labels: numbers.unwrap_or_else(names),
        files: Some(pictures.iter().map(|picture| picture.name.clone()).collect()),
        folders: Some(BTreeSet::from_iter(&folders).into_iter().map(|&name| name.into()).collect()),
        ..Unchecked::default()
    }))
}

/// How many folders lie above the classes': splits such as `test`, or one that holds everything.
fn class_depth(pictures: &[Picture], model: &Signature) -> usize {
    let lies_above_classes = |&depth: &usize| {
        let folders = pictures.iter().map(|picture| picture.folder(depth));
        let Some(folders) = folders.collect::<Option<BTreeSet<_>>>() else { return false };
        let is_class = |name: &str| {
            let is_number = name.parse().is_ok_and(|class: usize| class < model.classes.count());
            is_number || model.classes.is_name(name)
        };
        let is_split = |name: &&str| SPLITS.iter().any(|split| name.eq_ignore_ascii_case(split));
        let holds_folders = || pictures.iter().all(|picture| picture.folder(depth + 1).is_some());
        !folders.iter().any(|name| is_class(name))
            && (folders.iter().all(is_split) || folders.len() == 1 && holds_folders())
    };
    (0..).take_while(lies_above_classes).count()
}

impl Picture {
    /// The name of the subfolder that it lies in at this depth.
    fn folder(&self, depth: usize) -> Option<&str> {
        self.name.rsplit_once('/')?.0.split('/').nth(depth)
    }
}

/// Every picture in or below the folder, in natural order.
fn list(folder: &Path) -> Result<Vec<Picture>> {
    let (mut pictures, mut others) = (Vec::new(), BTreeSet::new());
    let mut visited = HashSet::new();
    let mut pending = vec![(folder.to_owned(), String::new())];
    while let Some((directory, prefix)) = pending.pop() {
        let listing = || format!("cannot list {}", directory.display());
        ensure!(
            visited.insert(directory.canonicalize().with_context(listing)?),
            "a link leads to {} a second time; remove it",
            directory.display()
        );
        for entry in fs::read_dir(&directory).with_context(listing)? {
            let entry = entry.with_context(listing)?;
            let file_name = entry.file_name().to_string_lossy().into_owned();
            if file_name.starts_with('.') || IGNORED.contains(&file_name.as_str()) {
                continue;
            }
            let (path, name) = (entry.path(), format!("{prefix}{file_name}"));
            if path.is_dir() {
                pending.push((path, name + "/"));
            } else if is_picture(&path).with_context(|| format!("{name:?}"))? {
                pictures.push(Picture { path, name });
                limits::check_size(pictures.len(), 1)?;
            } else {
                others.insert(name);
            }
        }
    }
    ensure!(
        !pictures.is_empty(),
        "the folder has no {} files; for another format, name the file itself",
        pictures::FORMATS
    );
    if let Some(example) = others.first() {
        warn!("skipping {} files that are no pictures, such as {example:?}", others.len());
    }
    pictures.sort_by_cached_key(|picture| (natural_key(&picture.name), picture.path.clone()));
    Ok(pictures)
}

/// A damaged file with a picture's extension counts, so that it is reported and not skipped.
fn is_picture(path: &Path) -> Result<bool> {
    if !fs::metadata(path)?.is_file() {
        return Ok(false);
    }
    let extension = path.extension().unwrap_or_default();
    if pictures::EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)) {
        return Ok(true);
    }
    let mut start = Vec::new();
    File::open(path)?.take(pictures::MAGIC_BYTES).read_to_end(&mut start)?;
    Ok(pictures::recognises(&start))
}

/// Pads each run of digits, so that `2.png` sorts before `10.png`, and keeps folders together.
fn natural_key(name: &str) -> Vec<u8> {
    const DIGITS: usize = 20;
    let mut key = Vec::new();
    for run in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            key.resize(key.len() + DIGITS.saturating_sub(run.len()), b'0');
        }
        key.extend(run.iter().map(|&byte| if byte == b'/' { 0 } else { byte }));
    }
    key
}
