//! Listing and deleting in a `file://` store. The `object_store` crate can do neither for the drafts
//! that a killed writer leaves.

use super::location::JOB_FOLDER;
use std::io::{self, ErrorKind};
use std::path::Path;

/// Adds the names of all files below `folder`.
pub(super) fn walk(root: &Path, folder: &str, names: &mut Vec<String>) -> io::Result<()> {
    let entries = match root.join(format!("{JOB_FOLDER}{folder}")).read_dir() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        entries => entries?,
    };
    for entry in entries {
        let entry = entry?;
        let name = format!("{folder}/{}", entry.file_name().to_string_lossy());
        if entry.file_type()?.is_dir() {
            walk(root, &name, names)?;
        } else {
            names.push(name);
        }
    }
    Ok(())
}

/// Also removes the folders that this leaves empty.
pub(super) fn remove(root: &Path, name: &str) -> io::Result<()> {
    let file = root.join(format!("{JOB_FOLDER}{name}"));
    match std::fs::remove_file(&file) {
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        _ => {}
    }
    let mut folders = file.ancestors().skip(1).take_while(|&folder| folder != root);
    let _first_that_is_in_use = folders.try_for_each(std::fs::remove_dir);
    Ok(())
}
