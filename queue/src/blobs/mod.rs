//! Blobs: the large values, such as keys and batches, which the queue only refers to.
//!
//! A blob is stored as numbered chunks. So it streams in bounded memory, a failed request repeats
//! only one chunk, and no half-done multipart upload can hide from a listing.

mod folder;
mod location;
mod objects;
mod replies;
mod transfer;

use crate::{Error, Result};
pub(crate) use objects::ObjectBlobs;
use std::sync::atomic::AtomicU64;
pub(crate) use transfer::{Fill, side_by_side};

/// Where blobs live. Keys are `/`-separated paths that start with the job's name.
pub(crate) trait BlobStore: Send + Sync {
    /// Part of the stored format.
    fn chunk_bytes(&self) -> usize;

    /// How many requests are worth making at a time.
    fn parallel_requests(&self) -> usize;

    /// While there is no room, `make_room` is called between the attempts.
    fn put(&self, key: &str, index: usize, chunk: &[u8], make_room: &dyn Fn()) -> Result<()>;

    fn get(&self, key: &str, index: usize) -> Result<Option<Vec<u8>>>;

    /// Deletes those blobs below `folder` whose keys `choose` returns, whole or half written.
    fn delete_from(&self, folder: &str, choose: Choose<'_>) -> Result<()>;

    fn delete(&self, blobs: &[BlobRef]) -> Result<()>;

    fn delete_folder(&self, folder: &str) -> Result<()> {
        self.delete_from(folder, &Ok)
    }

    fn bytes_moved(&self) -> &BytesMoved;
}

pub(crate) type Choose<'a> = &'a dyn Fn(Vec<String>) -> Result<Vec<String>>;

#[derive(Default)]
pub(crate) struct BytesMoved {
    pub read: AtomicU64,
    pub written: AtomicU64,
}

/// Names a stored value, and proves that what comes back is what was stored.
#[derive(Clone, Debug)]
pub(crate) struct BlobRef {
    pub key: String,
    pub length: usize,
    pub checksum: blake3::Hash,
}

impl BlobRef {
    pub fn parse(text: &str) -> Result<Self> {
        let parsed = || {
            let mut words = text.split(' ');
            let key = words.next()?.to_owned();
            let length = words.next()?.parse().ok()?;
            Some(Self { key, length, checksum: words.next()?.parse().ok()? })
        };
        parsed().ok_or_else(|| Error::Damaged("the reference to a blob is unreadable".into()))
    }

    pub fn parse_all(texts: &[String]) -> Result<Vec<Self>> {
        texts.iter().map(|text| Self::parse(text)).collect()
    }

    fn chunks(&self, store: &dyn BlobStore) -> usize {
        self.length.div_ceil(store.chunk_bytes())
    }
}

impl std::fmt::Display for BlobRef {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {} {}", self.key, self.length, self.checksum)
    }
}
