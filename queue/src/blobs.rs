//! Large values, which the queue only refers to.

use crate::{Error, Result};

/// Where large values live. Keys are `/`-separated paths that start with the job's name.
pub(crate) trait BlobStore: Send + Sync {
    fn put(&self, key: &str, bytes: &[u8]) -> Result<()>;

    /// As much as there is of a value that should have `length` bytes.
    fn get(&self, key: &str, length: usize) -> Result<Vec<u8>>;

    fn delete(&self, keys: &[&str]) -> Result<()>;

    fn delete_folder(&self, folder: &str) -> Result<()>;
}

/// Names a stored value, and proves that what comes back is what was stored.
#[derive(Clone, Debug)]
pub(crate) struct BlobRef {
    pub key: String,
    length: usize,
    pub checksum: blake3::Hash,
}

impl BlobRef {
    pub fn store(store: &dyn BlobStore, key: String, bytes: &[u8]) -> Result<Self> {
        store.put(&key, bytes)?;
        Ok(Self { key, length: bytes.len(), checksum: blake3::hash(bytes) })
    }

    pub fn load(&self, store: &dyn BlobStore) -> Result<Vec<u8>> {
        let bytes = store.get(&self.key, self.length)?;
        let fault = if bytes.len() < self.length {
            "is missing or cut short"
        } else if blake3::hash(&bytes) != self.checksum {
            "fails its checksum"
        } else {
            return Ok(bytes);
        };
        Err(Error::Damaged(format!("blob {} {fault}", self.key)))
    }

    pub fn parse(text: &str) -> Result<Self> {
        let parsed = || {
            let mut words = text.split(' ');
            let key = words.next()?.to_owned();
            let length = words.next()?.parse().ok()?;
            Some(Self { key, length, checksum: words.next()?.parse().ok()? })
        };
        parsed().ok_or_else(|| Error::Damaged("the reference to a blob is unreadable".into()))
    }
}

impl std::fmt::Display for BlobRef {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {} {}", self.key, self.length, self.checksum)
    }
}
