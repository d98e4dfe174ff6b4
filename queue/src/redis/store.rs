//! Blobs in Redis: a hash for each, with a field for each chunk.

use super::connection::Pool;
use crate::Result;
use crate::blobs::BlobStore;
use std::sync::Arc;

/// Small enough not to stall the server. With its header, it just fills an allocator size class.
const CHUNK_BYTES: usize = (4 << 20) - 64;

pub(super) struct RedisStore(pub Arc<Pool>);

fn redis_key(key: &str) -> String {
    let (job, path) = key.split_once('/').unwrap_or((key, ""));
    format!("{}blob:{path}", super::key_prefix(job))
}

impl RedisStore {
    fn unlink(&self, keys: &[String]) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        self.0.call(|redis| redis::cmd("UNLINK").arg(keys).exec(redis))
    }
}

impl BlobStore for RedisStore {
    fn put(&self, key: &str, bytes: &[u8]) -> Result<()> {
        let key = redis_key(key);
        bytes.chunks(CHUNK_BYTES).enumerate().try_for_each(|(index, chunk)| {
            self.0.call(|redis| redis::cmd("HSET").arg(&key).arg(index).arg(chunk).exec(redis))
        })
    }

    fn get(&self, key: &str, length: usize) -> Result<Vec<u8>> {
        let key = redis_key(key);
        let mut bytes = Vec::new();
        for index in 0..length.div_ceil(CHUNK_BYTES) {
            let chunk: Option<Vec<u8>> =
                self.0.call(|redis| redis::cmd("HGET").arg(&key).arg(index).query(redis))?;
            match chunk {
                Some(chunk) if index == 0 => bytes = chunk,
                Some(chunk) => bytes.extend_from_slice(&chunk),
                None => break,
            }
        }
        Ok(bytes)
    }

    fn delete(&self, keys: &[&str]) -> Result<()> {
        self.unlink(&keys.iter().map(|key| redis_key(key)).collect::<Vec<_>>())
    }

    fn delete_folder(&self, folder: &str) -> Result<()> {
        let pattern = redis_key(&format!("{folder}/*"));
        let mut cursor = 0;
        loop {
            let mut scan = redis::cmd("SCAN");
            scan.arg(cursor).arg("MATCH").arg(&pattern).arg("COUNT").arg(1000);
            let (next, keys): (u64, Vec<String>) = self.0.call(|redis| scan.query(redis))?;
            self.unlink(&keys)?;
            if next == 0 {
                return Ok(());
            }
            cursor = next;
        }
    }
}
