//! Streams a blob to its chunks and back, and checks it against its hash.

use super::{BlobRef, BlobStore};
use crate::{Error, Result};
use std::collections::VecDeque;
use std::io::{self, Cursor, Read, Write};
use std::sync::atomic::Ordering::Relaxed;

/// Of one blob. This bounds the memory of a transfer.
const MOST_CHUNKS_AT_ONCE: usize = 4;

/// Writes a blob's bytes. It may be called again, and then writes them again from the start.
pub(crate) type Fill<'a> = &'a (dyn Fn(&mut dyn Write) -> io::Result<()> + Sync);

/// Makes a request for each item, `width` at a time, and returns the replies in order.
pub(crate) fn side_by_side<I: Sync, T: Send>(
    items: &[I],
    width: usize,
    request: impl Fn(&I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let in_turn = |share: &[I]| share.iter().map(&request).collect::<Result<Vec<T>>>();
    if items.len().min(width) <= 1 {
        return in_turn(items);
    }
    std::thread::scope(|scope| {
        let start = |share| {
            (share, std::thread::Builder::new().spawn_scoped(scope, move || in_turn(share)))
        };
        let threads: Vec<_> = items.chunks(items.len().div_ceil(width)).map(start).collect();
        let mut replies = Vec::new();
        for (share, thread) in threads {
            replies.extend(match thread {
                Ok(thread) => {
                    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                }
                Err(_no_more_threads) => in_turn(share),
            }?);
        }
        Ok(replies)
    })
}

fn chunks_at_once(store: &dyn BlobStore) -> usize {
    store.parallel_requests().min(MOST_CHUNKS_AT_ONCE)
}

impl BlobRef {
    pub fn store(
        store: &dyn BlobStore,
        key: &str,
        fill: Fill<'_>,
        make_room: &(dyn Fn() + Sync),
    ) -> Result<Self> {
        let (pending, hasher) = (Vec::new(), blake3::Hasher::new());
        let mut upload = Upload { store, key, make_room, pending, hasher, failure: None };
        if let Err(error) = fill(&mut upload) {
            let unreadable =
                || Error::Invalid(format!("cannot read what is to be stored: {error}"));
            return Err(upload.failure.unwrap_or_else(unreadable));
        }
        upload.send()?;
        let length = upload.hasher.count() as usize;
        Ok(Self { key: key.into(), length, checksum: upload.hasher.finalize() })
    }

    pub fn load(&self, store: &dyn BlobStore) -> Result<Vec<u8>> {
        let (mut download, mut bytes) = (Download::new(self, store), Vec::new());
        while let Some(chunk) = download.next_chunk()? {
            if bytes.is_empty() {
                bytes = chunk;
            } else {
                bytes.extend_from_slice(&chunk);
            }
        }
        Ok(bytes)
    }

    /// Lets `consume` read it. If a read fails, the cause takes the place of the outcome.
    pub fn stream<T>(
        &self,
        store: &dyn BlobStore,
        consume: impl FnOnce(&mut (dyn Read + Send)) -> T,
    ) -> Result<T> {
        let mut download = Download::new(self, store);
        let outcome = consume(&mut download);
        download.failure.map_or(Ok(outcome), Err)
    }
}

/// Keeps an error that `Read` and `Write` cannot carry.
fn keep(failure: &mut Option<Error>, error: Error) -> io::Error {
    io::Error::other(failure.get_or_insert(error).to_string())
}

struct Upload<'a> {
    store: &'a dyn BlobStore,
    key: &'a str,
    make_room: &'a (dyn Fn() + Sync),
    pending: Vec<u8>,
    /// Of what has been sent.
    hasher: blake3::Hasher,
    failure: Option<Error>,
}

impl Upload<'_> {
    fn send(&mut self) -> Result<()> {
        let Self { store, key, make_room, .. } = *self;
        let first = self.hasher.count() as usize / store.chunk_bytes();
        let chunks: Vec<_> = (first..).zip(self.pending.chunks(store.chunk_bytes())).collect();
        side_by_side(&chunks, chunks.len(), |&(index, chunk)| {
            store.put(key, index, chunk, make_room)
        })?;
        store.bytes_moved().written.fetch_add(self.pending.len() as u64, Relaxed);
        self.hasher.update(&self.pending);
        self.pending.clear();
        Ok(())
    }
}

impl Write for Upload<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let most = self.store.chunk_bytes() * chunks_at_once(self.store);
        if self.pending.len() == most {
            self.send().map_err(|error| keep(&mut self.failure, error))?;
        }
        let taken = bytes.len().min(most - self.pending.len());
        self.pending.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    /// Only the last chunk may be short, so nothing is sent early.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Download<'a> {
    blob: &'a BlobRef,
    store: &'a dyn BlobStore,
    requested: usize,
    fetched: VecDeque<Vec<u8>>,
    reading: Cursor<Vec<u8>>,
    hasher: blake3::Hasher,
    failure: Option<Error>,
}

impl<'a> Download<'a> {
    fn new(blob: &'a BlobRef, store: &'a dyn BlobStore) -> Self {
        let (fetched, reading, hasher) = Default::default();
        Self { blob, store, requested: 0, fetched, reading, hasher, failure: None }
    }

    fn next_chunk(&mut self) -> Result<Option<Vec<u8>>> {
        if self.fetched.is_empty() && self.requested < self.blob.chunks(self.store) {
            self.fetch()?;
        }
        Ok(self.fetched.pop_front())
    }

    /// The last chunks are handed out only if the whole blob is right.
    fn fetch(&mut self) -> Result<()> {
        let Self { blob, store, .. } = *self;
        let damaged = |fault| Error::Damaged(format!("blob {} {fault}", blob.key));
        let indices: Vec<_> =
            (self.requested..blob.chunks(store)).take(chunks_at_once(store)).collect();
        let chunks = side_by_side(&indices, indices.len(), |&index| {
            let expected = store.chunk_bytes().min(blob.length - index * store.chunk_bytes());
            let chunk = store.get(&blob.key, index)?.filter(|chunk| chunk.len() >= expected);
            chunk.ok_or_else(|| damaged("is missing or cut short"))
        })?;
        for chunk in &chunks {
            store.bytes_moved().read.fetch_add(chunk.len() as u64, Relaxed);
            self.hasher.update(chunk);
        }
        let requested = self.requested + chunks.len();
        if requested == blob.chunks(store) && self.hasher.finalize() != blob.checksum {
            return Err(damaged("fails its checksum"));
        }
        (self.requested, self.fetched) = (requested, chunks.into());
        Ok(())
    }
}

impl Read for Download<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.reading.position() as usize == self.reading.get_ref().len() {
            let chunk = self.next_chunk().map_err(|error| keep(&mut self.failure, error))?;
            self.reading = Cursor::new(chunk.unwrap_or_default());
        }
        self.reading.read(buffer)
    }
}
