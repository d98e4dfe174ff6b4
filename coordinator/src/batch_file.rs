//! A file of encrypted images or of their results: an envelope whose records are the contents as
//! JSON, the images' sealed names (or nothing), and then one for each batch.

use std::fs::File;
use std::io::{BufReader, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use volley_network::envelope::{Kind, Reader, Writer};
use volley_network::{EncryptionKey, Identity, SecretKey};
use volley_queue::Span;

use crate::files;

#[derive(Default, Serialize, Deserialize)]
pub struct Contents {
    pub images: usize,
    /// Of encrypted images: random, and so different for each encryption.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub id: String,
    /// Of results: who computed them when.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub spans: Vec<Span>,
}

/// File names give away labels and more, so only the key holder may read them.
pub fn seal_names(key: &EncryptionKey, names: Option<&[String]>) -> Result<Vec<u8>> {
    let Some(names) = names else { return Ok(Vec::new()) };
    Ok(key.seal(&serde_json::to_vec(names)?)?)
}

/// Writes the first two records. The caller adds the batches, and finishes it.
pub fn start<W: Write>(
    out: W,
    kind: Kind,
    keys: Identity,
    contents: &Contents,
    sealed_names: &[u8],
) -> Result<Writer<W>> {
    let mut writer = Writer::new(out, kind, &keys)?;
    writer.record(&serde_json::to_vec(contents)?)?;
    writer.record(sealed_names)?;
    Ok(writer)
}

pub struct BatchFile {
    pub contents: Contents,
    pub sealed_names: Vec<u8>,
    path: PathBuf,
    kind: Kind,
    reader: Reader<BufReader<File>>,
    next_batch: usize,
}

fn unusable(kind: Kind, path: &Path) -> String {
    files::unusable(if kind == Kind::Results { "results" } else { "encrypted images" }, path)
}

impl BatchFile {
    pub fn open(path: &Path, kind: Kind, keys: Identity) -> Result<Self> {
        let open = || {
            let mut reader = Reader::new(BufReader::new(files::open(path)?), kind)?;
            keys.accept(&reader.identity())?;
            let contents: Contents = serde_json::from_slice(&reader.record()?.unwrap_or_default())
                .context("its table of contents is damaged; make it again")?;
            ensure!(contents.images > 0, "it holds no images");
            let sealed_names = reader.record()?.unwrap_or_default();
            Ok(Self { contents, sealed_names, path: path.into(), kind, reader, next_batch: 0 })
        };
        open().with_context(|| unusable(kind, path))
    }

    pub fn unusable(&self) -> String {
        unusable(self.kind, &self.path)
    }

    pub fn names(&self, secret: &SecretKey) -> Result<Option<Vec<String>>> {
        if self.sealed_names.is_empty() {
            return Ok(None);
        }
        let unseal = || {
            let names: Vec<String> = serde_json::from_slice(&secret.unseal(&self.sealed_names)?)?;
            ensure!(names.len() >= self.contents.images, "it lacks some of the images' names");
            Ok(Some(names))
        };
        unseal().with_context(|| self.unusable())
    }

    /// Quickest in rising order: going back reads the file again from its start.
    pub fn batch(&mut self, batch: usize) -> Result<Vec<u8>> {
        if batch < self.next_batch {
            let again = Self::open(&self.path, self.kind, self.reader.identity())?;
            ensure!(again.contents.id == self.contents.id, "{}: it has changed", self.unusable());
            *self = again;
        }
        loop {
            let record = self.reader.record().with_context(|| self.unusable())?;
            let lacking = || format!("{}: it lacks batch {}", self.unusable(), self.next_batch);
            let record = record.with_context(lacking)?;
            self.next_batch += 1;
            if self.next_batch > batch {
                return Ok(record);
            }
        }
    }

    /// Reads on to the end mark, so that no damage goes unnoticed.
    pub fn verify_rest(&mut self) -> Result<()> {
        while self.reader.record().with_context(|| self.unusable())?.is_some() {
            self.next_batch += 1;
        }
        Ok(())
    }
}
