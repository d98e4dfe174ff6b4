//! A folder of pictures, whose subfolders are classes.

use std::collections::{BTreeSet, HashSet};
use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tracing::{info, warn};
use volley_network::Shape;

use super::labels::Unchecked;
use super::{Found, ImageArgs, Values, limits, picture};

const PICTURE_EXTENSIONS: [&str; 3] = ["png", "jpg", "jpeg"];
const MAGIC_BYTES: u64 = 8;

struct Picture {
    path: PathBuf,
    /// Its path below the folder, with `/` between the parts.
    name: String,
}

pub(super) fn read_images(folder: &Path, model: Shape, args: &ImageArgs) -> Result<Found> {
    let pictures = list(folder)?;
    let kept = args.kept(pictures.len());
    limits::check_size(kept, model.size())?;
    let mut values = Values::default();
    for Picture { path, name } in &pictures[..kept] {
        let decode = || picture::decode(File::open(path)?, model, args);
        values.extend(decode().with_context(|| format!("{name:?}"))?);
    }
    let names: Vec<String> = pictures.into_iter().map(|picture| picture.name).collect();
    let has_subfolders = names.iter().any(|name| name.contains('/'));
    let labels = (has_subfolders && args.labels.is_none()).then(|| labels_of(&names));
    Ok(Found { labels, ..picture::found(values, names, model, args) })
}

pub(super) fn read_labels(folder: &Path) -> Result<Unchecked> {
    labels_of(&list(folder)?.into_iter().map(|picture| picture.name).collect::<Vec<_>>())
}

fn labels_of(names: &[String]) -> Result<Unchecked> {
    let folder_of = |name: &'_ String| match name.split_once('/') {
        Some((folder, _)) => Ok(folder.to_owned()),
        None => Err(anyhow::anyhow!("{name:?} is in no class's subfolder; move it into one")),
    };
    let folders: Vec<String> = names.iter().map(folder_of).collect::<Result<_>>()?;
    let numbers: Option<Vec<u32>> = folders.iter().map(|name| name.parse().ok()).collect();
    let (classes, class_names): (Vec<f64>, _) = match numbers {
        Some(numbers) => {
            info!("taking each subfolder's number as the class of its pictures");
            (numbers.into_iter().map(f64::from).collect(), None)
        }
        None => {
            let sorted = Vec::from_iter(BTreeSet::from_iter(folders.iter().cloned()));
            let class_of = |folder| sorted.partition_point(|name| name < folder) as f64;
            (folders.iter().map(class_of).collect(), Some(sorted))
        }
    };
    Ok(Unchecked { classes, class_names, files: Some(names.to_vec()), lines: None })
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
            if file_name.starts_with('.') || file_name == "__MACOSX" {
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
        "the folder has no PNG or JPEG files; for another format, name the file itself"
    );
    if let Some(example) = others.first() {
        warn!("skipping {} files that are no PNG or JPEG, such as {example:?}", others.len());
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
    if PICTURE_EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known)) {
        return Ok(true);
    }
    let mut start = Vec::new();
    File::open(path)?.take(MAGIC_BYTES).read_to_end(&mut start)?;
    Ok(picture::recognises(&start))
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
