//! The evaluation keys and the encrypted model, which `submit` only passes on. Either may be larger
//! than memory.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result};
use volley_network::Identity;
use volley_network::envelope::{Kind, Reader};

use crate::files;

/// Kept open, so that what is sent is the file that was checked, even if another takes its name.
pub struct PublicFile(Mutex<File>);

impl PublicFile {
    /// Proves it whole, and made for these keys. On the way, its bytes go to `observer`.
    pub fn open(path: &Path, kind: Kind, keys: Identity, observer: &mut dyn Write) -> Result<Self> {
        let mut file = files::open(path)?;
        if !file.metadata()?.is_file() {
            // A pipe can be read only once.
            let mut copy = tempfile::tempfile().context("cannot make a temporary file")?;
            io::copy(&mut file, &mut copy).and_then(|_| copy.rewind())?;
            file = copy;
        }
        let mut reader = Reader::new(BufReader::new(Observed { file: &file, observer }), kind)?;
        keys.accept(&reader.identity())?;
        while reader.record()?.is_some() {}
        Ok(Self(Mutex::new(file)))
    }

    pub fn write_to(&self, to: &mut dyn Write) -> io::Result<()> {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.rewind()?;
        io::copy(&mut BufReader::with_capacity(1 << 20, &*file), to).map(drop)
    }
}

struct Observed<'a> {
    file: &'a File,
    observer: &'a mut dyn Write,
}

impl Read for Observed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.observer.write_all(&buffer[..count]).map(|()| count)
    }
}
