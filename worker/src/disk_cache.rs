//! Keys and models on the worker's disk, each in a file named by its hash. The workers of one machine
//! may share the folder, and then fetch each file once.

use std::fs::{self, File, TryLockError};
use std::io::{self, Seek};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

const ENDING: &str = "asset";
const DRAFT_ENDING: &str = "draft";
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const HASH_DIGITS: usize = 64;

pub(crate) struct DiskCache {
    pub folder: PathBuf,
    pub most_bytes: u64,
}

/// A file whose hash is right. No worker deletes it while this lives.
pub(crate) struct Cached {
    pub path: PathBuf,
    _in_use: File,
}

impl DiskCache {
    /// The file with this hash, which `fetch` writes unless it is there already.
    pub fn get(
        &self,
        checksum: &str,
        bytes: u64,
        fetch: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<Cached> {
        let path = self.folder.join(checksum).with_extension(ENDING);
        let draft_path = path.with_extension(DRAFT_ENDING);
        let mut draft = loop {
            if let Some(cached) = verified(&path, checksum)? {
                return Ok(cached);
            }
            fs::create_dir_all(&self.folder)?;
            match try_to_own(&draft_path)? {
                Some(draft) => break draft,
                None => std::thread::sleep(POLL_INTERVAL),
            }
        };
        // Another worker may have finished its own draft just now.
        if let Some(cached) = verified(&path, checksum)? {
            return fs::remove_file(&draft_path).map(|()| cached);
        }
        let _may_be_gone = fs::remove_file(&path);
        let mut fill = || {
            draft.set_len(0)?;
            self.make_room(bytes)?;
            // Others count the full size from now on.
            draft.set_len(bytes)?;
            draft.rewind()
        };
        let filled = fill().and_then(|()| fetch(&mut draft));
        filled.and_then(|()| fs::rename(&draft_path, &path)).inspect_err(|_| {
            let _may_be_gone = fs::remove_file(&draft_path);
        })?;
        draft.lock_shared()?;
        Ok(Cached { path, _in_use: draft })
    }

    /// Deletes the files that were used longest ago, but none that is in use or is not the cache's.
    fn make_room(&self, bytes: u64) -> io::Result<()> {
        let mut files = Vec::new();
        for entry in self.folder.read_dir()? {
            let path = entry?.path();
            if let (true, Ok(metadata)) = (is_ours(&path), path.metadata()) {
                files.push((metadata.modified()?, metadata.len(), path));
            }
        }
        files.sort();
        let mut needed = bytes + files.iter().map(|(_, size, _)| size).sum::<u64>();
        for (_, size, path) in files.iter().filter(|_| bytes <= self.most_bytes) {
            let is_unused = || File::open(path).is_ok_and(|file| file.try_lock().is_ok());
            if needed > self.most_bytes && is_unused() && fs::remove_file(path).is_ok() {
                needed -= size;
            }
        }
        if needed > self.most_bytes {
            return Err(io::Error::other("it has too little room. Raise --cache-gb"));
        }
        Ok(())
    }
}

/// Waiting for the lock would not do: its owner keeps it when the draft becomes the file.
fn try_to_own(path: &Path) -> io::Result<Option<File>> {
    let draft = File::options().create(true).write(true).truncate(false).open(path)?;
    match draft.try_lock() {
        Err(TryLockError::WouldBlock) => return Ok(None),
        locked => locked?,
    }
    let inode = draft.metadata()?.ino();
    Ok(path.metadata().is_ok_and(|named| named.ino() == inode).then_some(draft))
}

fn is_ours(path: &Path) -> bool {
    let is_hash =
        |stem: &str| stem.len() == HASH_DIGITS && stem.bytes().all(|b| b.is_ascii_hexdigit());
    path.extension().is_some_and(|ending| ending == ENDING || ending == DRAFT_ENDING)
        && path.file_stem().and_then(|stem| stem.to_str()).is_some_and(is_hash)
}

/// A crash or a bad disk may have changed it, and hashing is far quicker than fetching.
fn verified(path: &Path, checksum: &str) -> io::Result<Option<Cached>> {
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?,
    };
    file.lock_shared()?;
    if blake3::Hasher::new().update_reader(&file)?.finalize().to_hex().as_str() != checksum {
        return Ok(None);
    }
    let _may_be_another_users = file.set_modified(SystemTime::now());
    Ok(path.exists().then(|| Cached { path: path.into(), _in_use: file }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    /// Also returns whether it had to be fetched.
    fn get(cache: &DiskCache, text: &str) -> io::Result<(Cached, bool)> {
        let (hash, mut was_fetched) = (blake3::hash(text.as_bytes()).to_string(), false);
        let cached = cache.get(&hash, text.len() as u64, |file| {
            was_fetched = true;
            std::thread::sleep(POLL_INTERVAL);
            file.write_all(text.as_bytes())
        })?;
        assert_eq!(fs::read_to_string(&cached.path)?, text);
        Ok((cached, was_fetched))
    }

    #[test]
    fn it_stays_within_its_bound_and_spares_what_is_in_use_or_not_its_own() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DiskCache { folder: folder.path().into(), most_bytes: 10 };
        fs::write(folder.path().join("notes.asset"), "someone's own file").unwrap();
        let (in_use, _) = get(&cache, "aaaa").unwrap();
        let unused = get(&cache, "bbbb").unwrap().0.path;
        assert!(get(&cache, "far too large").is_err() && unused.exists());
        let _third = get(&cache, "cccc").unwrap();
        assert!(in_use.path.exists() && !unused.exists());
        assert!(get(&cache, "dddd").is_err());
        assert_eq!(folder.path().read_dir().unwrap().count(), 3);
    }

    #[test]
    fn a_file_is_fetched_once_unless_it_is_damaged_or_its_fetch_failed() {
        let folder = tempfile::tempdir().unwrap();
        let cache = DiskCache { folder: folder.path().join("new"), most_bytes: 10 };
        let hash = blake3::hash(b"keys").to_string();
        assert!(cache.get(&hash, 4, |_| Err(io::ErrorKind::StorageFull.into())).is_err());
        assert_eq!(cache.folder.read_dir().unwrap().count(), 0);
        let fetches = std::thread::scope(|scope| {
            let workers = [(); 4].map(|()| scope.spawn(|| get(&cache, "keys").unwrap()));
            workers.map(|worker| worker.join().unwrap())
        });
        assert_eq!(fetches.iter().filter(|(_in_use, was_fetched)| *was_fetched).count(), 1);
        fs::write(get(&cache, "keys").unwrap().0.path, "kexs").unwrap();
        assert!(get(&cache, "keys").unwrap().1);
    }
}
