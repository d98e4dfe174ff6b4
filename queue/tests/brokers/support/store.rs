//! A `file://` store that can be taken away.

#![allow(dead_code, reason = "each test binary uses its own part")]

use std::fs;
use std::path::{Path, PathBuf};
use tempfile::TempDir;
use volley_queue::{RedisBroker, RedisOptions};

pub struct Store(TempDir);

impl Store {
    pub fn new() -> Self {
        let store = Self(TempDir::new().unwrap());
        fs::create_dir(store.folder()).unwrap();
        store.set_present(true);
        store
    }

    pub fn folder(&self) -> PathBuf {
        self.0.path().join("volume")
    }

    pub fn url(&self) -> String {
        format!("file://{}/mount", self.0.path().display())
    }

    pub fn set_present(&self, is_present: bool) {
        let link = self.0.path().join("link");
        std::os::unix::fs::symlink(if is_present { "volume" } else { "nowhere" }, &link).unwrap();
        fs::rename(link, self.0.path().join("mount")).unwrap();
    }

    pub fn connect(&self, redis_url: &str) -> RedisBroker {
        let mut options = RedisOptions::new(redis_url);
        options.store = Some(self.url());
        RedisBroker::connect(&options).unwrap()
    }

    /// Those whose path contains `part`, sorted.
    pub fn files(&self, part: &str) -> Vec<PathBuf> {
        let mut files = files_below(&self.folder());
        files.retain(|file| file.to_string_lossy().contains(part));
        files.sort();
        files
    }
}

pub fn files_below(folder: &Path) -> Vec<PathBuf> {
    let paths = folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    paths.flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] }).collect()
}
