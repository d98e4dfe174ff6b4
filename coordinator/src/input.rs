//! Where something is read from.

use std::ffi::OsString;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// A path or, for a caller in the same process, a file's content that never touches a disk.
/// It dereferences to what messages call it.
#[derive(Clone)]
pub struct Input {
    path: PathBuf,
    content: Option<Arc<[u8]>>,
}

impl Input {
    pub fn in_memory(name: &str, content: Arc<[u8]>) -> Self {
        Self { path: name.into(), content: Some(content) }
    }

    pub fn content(&self) -> Option<&Arc<[u8]>> {
        self.content.as_ref()
    }
}

impl Deref for Input {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.path
    }
}

impl<P: Into<OsString>> From<P> for Input {
    fn from(path: P) -> Self {
        Self { path: path.into().into(), content: None }
    }
}
