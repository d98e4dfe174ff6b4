//! Records that stay in a file, and are read when they are needed.

use crate::{Error, Result};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Where a record lies.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub start: u64,
    pub length: usize,
}

/// Plain reads, where a mapping would count the whole file against the process's memory.
#[derive(Default)]
pub(super) struct Records(Mutex<Option<File>>);

impl Records {
    pub fn in_file(file: File) -> Self {
        Self(Mutex::new(Some(file)))
    }

    /// The first record starts a temporary file, which goes when this does.
    pub fn append(&self, bytes: &[u8]) -> Result<Place> {
        let mut file = self.file();
        let mut append = || {
            let file = match &mut *file {
                Some(file) => file,
                none => none.insert(tempfile::tempfile()?),
            };
            let start = file.seek(SeekFrom::End(0))?;
            file.write_all(bytes).map(|()| Place { start, length: bytes.len() })
        };
        append().map_err(|error| {
            let folder = std::env::temp_dir();
            let message = format!(
                "the encrypted model is too large for memory, and cannot be kept in {}: {error}; \
                 make room there, or name another folder in TMPDIR",
                folder.display()
            );
            Error::Io(std::io::Error::new(error.kind(), message))
        })
    }

    pub fn read(&self, place: Place) -> Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(place.length);
        if let Some(file) = &mut *self.file() {
            file.seek(SeekFrom::Start(place.start))?;
            file.take(place.length as u64).read_to_end(&mut bytes)?;
        }
        if bytes.len() == place.length { Ok(bytes) } else { Err(Error::Truncated) }
    }

    fn file(&self) -> MutexGuard<'_, Option<File>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
