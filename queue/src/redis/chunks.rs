//! Blobs in Redis: a hash for each, with a field for each chunk.

use super::key_prefix;
use super::pool::Pool;
use crate::Result;
use crate::blobs::{BlobRef, BlobStore, BytesMoved, Choose};
use std::sync::Arc;

/// Small enough not to stall the server. With its header, it just fills an allocator size class.
const CHUNK_BYTES: usize = (4 << 20) - 64;

pub(super) struct RedisBlobs {
    pub pool: Arc<Pool>,
    pub bytes_moved: BytesMoved,
}

/// The job that a blob belongs to, and the blob's key in Redis.
fn locate(key: &str) -> (&str, String) {
    let (job, path) = key.split_once('/').unwrap_or((key, ""));
    (job, format!("{}blob:{path}", key_prefix(job)))
}

impl RedisBlobs {
    /// The keys are of one job.
    fn unlink(&self, keys: &[&str]) -> Result<()> {
        let Some(first) = keys.first() else { return Ok(()) };
        let redis_keys: Vec<_> = keys.iter().map(|key| locate(key).1).collect();
        self.pool.call(locate(first).0, |redis| redis::cmd("UNLINK").arg(&redis_keys).exec(redis))
    }
}

impl BlobStore for RedisBlobs {
    fn chunk_bytes(&self) -> usize {
        CHUNK_BYTES
    }

    /// One thread serves them all.
    fn parallel_requests(&self) -> usize {
        1
    }

    fn put(&self, key: &str, index: usize, chunk: &[u8], _: &dyn Fn()) -> Result<()> {
        let (job, key) = locate(key);
        self.pool.call(job, |redis| redis::cmd("HSET").arg(&key).arg(index).arg(chunk).exec(redis))
    }

    fn get(&self, key: &str, index: usize) -> Result<Option<Vec<u8>>> {
        let (job, key) = locate(key);
        self.pool.call(job, |redis| redis::cmd("HGET").arg(&key).arg(index).query(redis))
    }

    fn delete_from(&self, folder: &str, choose: Choose<'_>) -> Result<()> {
        let below = format!("{folder}/*");
        let (job, pattern) = locate(&below);
        let found = self.pool.call(job, |redis| {
            // `SCAN` names no key, so it takes this to be sent to the right node of a cluster.
            redis::cmd("EXISTS").arg(key_prefix(job) + "job").exec(redis)?;
            let (mut cursor, mut found) = (0, Vec::new());
            loop {
                let mut scan = redis::cmd("SCAN");
                scan.arg(cursor).arg("MATCH").arg(&pattern).arg("COUNT").arg(1000);
                let (next, keys): (u64, Vec<String>) = scan.query(redis)?;
                found.extend(keys);
                if next == 0 {
                    return Ok(found);
                }
                cursor = next;
            }
        })?;
        let paths = found.iter().filter_map(|key| key.split_once("}:blob:"));
        let chosen = choose(paths.map(|(_, path)| format!("{job}/{path}")).collect())?;
        let chosen: Vec<_> = chosen.iter().map(String::as_str).collect();
        chosen.chunks(1000).try_for_each(|keys| self.unlink(keys))
    }

    fn delete(&self, blobs: &[BlobRef]) -> Result<()> {
        self.unlink(&blobs.iter().map(|blob| blob.key.as_str()).collect::<Vec<_>>())
    }

    fn bytes_moved(&self) -> &BytesMoved {
        &self.bytes_moved
    }
}
