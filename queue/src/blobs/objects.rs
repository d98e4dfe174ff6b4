//! Blobs in an object store or on a shared volume: an object for each chunk.

use super::folder::{remove, walk};
use super::location::{JOB_FOLDER, Location};
use super::replies::{Reply, explain, if_present};
use super::{BlobRef, BlobStore, BytesMoved, Choose};
use crate::patience::Patience;
use crate::{Error, Result};
use futures_util::{StreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectStoreExt, PutPayload};
use std::collections::HashSet;
use std::io;
use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
use tokio::runtime::Runtime;

const CHUNK_BYTES: usize = 16 << 20;

pub(crate) struct ObjectBlobs {
    location: Location,
    /// Drives a cloud client's connections. The callers' own threads make the requests.
    runtime: Option<Runtime>,
    pub patience: Patience,
    bytes_moved: BytesMoved,
}

impl ObjectBlobs {
    /// Contacts nobody yet.
    pub fn new(url: &str, patience: Patience) -> Result<Self> {
        let location = Location::parse(url)?;
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        let runtime =
            location.folder.is_none().then(|| builder.worker_threads(2).enable_all().build());
        let runtime = runtime
            .transpose()
            .map_err(|e| Error::Invalid(format!("cannot start a thread: {e}")))?;
        Ok(Self { location, runtime, patience, bytes_moved: BytesMoved::default() })
    }

    pub fn url(&self) -> &str {
        &self.location.url
    }

    /// Only a new job makes a missing folder. To everyone else, it is a volume that is not mounted.
    pub fn create_folder(&self) -> Result<()> {
        let Some(folder) = &self.location.folder else { return Ok(()) };
        let explained = |error: io::Error| {
            let cause = format!("cannot make the folder: {error}");
            match error.kind() {
                PermissionDenied | ReadOnlyFilesystem => self.location.refused(cause),
                _ if folder.ancestors().any(|path| path.is_file()) => self.location.refused(cause),
                // Such as a full volume, a stale mount, or a link to a volume that is away.
                _ => self.location.unavailable(cause),
            }
        };
        self.patience.keep_trying(|| std::fs::create_dir_all(folder).map_err(explained))
    }

    fn path(&self, name: &str) -> Path {
        let name = format!("{JOB_FOLDER}{name}");
        name.split('/').fold(self.location.prefix.clone(), |path, part| path.join(part))
    }

    fn attempt<T>(&self, request: impl Future<Output = Reply<T>>) -> Result<T> {
        self.check_folder()?;
        let reply = match &self.runtime {
            Some(runtime) => runtime.block_on(request),
            // Outside a runtime, the client for files does its work at the first poll.
            None => futures_util::FutureExt::now_or_never(request).ok_or_else(|| {
                Error::Invalid("a file:// store cannot be used in async code".into())
            })?,
        };
        // A file may have been missing only because the whole volume went away just now.
        self.check_folder()?;
        reply.map_err(|error| explain(&self.location, &error))
    }

    fn check_folder(&self) -> Result<()> {
        if self.location.folder.as_ref().is_some_and(|folder| !folder.is_dir()) {
            return Err(self.location.unavailable("there is no such folder".into()));
        }
        Ok(())
    }

    /// The names of the objects below a folder, each with the job's name in front.
    fn list(&self, folder: &str) -> Result<Vec<String>> {
        let list = async || {
            let mut names = Vec::new();
            if let Some(root) = &self.location.folder {
                return walk(root, folder, &mut names).map(|()| names).map_err(from_io);
            }
            let path = self.path(folder);
            let mut objects = self.location.client.list(Some(&path));
            while let Some(object) = objects.next().await {
                let location = object?.location;
                let below = location.as_ref().strip_prefix(path.as_ref());
                names.extend(below.map(|below| format!("{folder}{below}")));
            }
            Ok(names)
        };
        self.patience.keep_trying(|| self.attempt(list()))
    }

    fn delete_objects(&self, names: &[String]) -> Result<()> {
        let delete = async || {
            if let Some(root) = &self.location.folder {
                return names.iter().try_for_each(|name| remove(root, name)).map_err(from_io);
            }
            let paths: Vec<_> = names.iter().map(|name| Ok(self.path(name))).collect();
            let mut replies = self.location.client.delete_stream(stream::iter(paths).boxed());
            while let Some(reply) = replies.next().await {
                if_present(reply)?;
            }
            Ok(())
        };
        self.patience.keep_trying(|| self.attempt(delete()))
    }
}

fn from_io(error: io::Error) -> object_store::Error {
    object_store::Error::Generic { store: "LocalFileSystem", source: error.into() }
}

fn chunk_name(key: &str, index: usize) -> String {
    format!("{key}.{index}")
}

fn key_of(chunk_name: &str) -> &str {
    chunk_name.rsplit_once('.').map_or(chunk_name, |(key, _)| key)
}

impl BlobStore for ObjectBlobs {
    fn chunk_bytes(&self) -> usize {
        CHUNK_BYTES
    }

    fn parallel_requests(&self) -> usize {
        16
    }

    fn put(&self, key: &str, index: usize, chunk: &[u8], make_room: &dyn Fn()) -> Result<()> {
        let (path, payload) =
            (self.path(&chunk_name(key, index)), PutPayload::from(chunk.to_vec()));
        self.patience.keep_trying(|| {
            let reply = self.attempt(self.location.client.put(&path, payload.clone()));
            // Each kind of store has its own words for being full.
            if reply.as_ref().is_err_and(Error::may_pass) {
                make_room();
            }
            reply.map(drop)
        })
    }

    fn get(&self, key: &str, index: usize) -> Result<Option<Vec<u8>>> {
        let path = self.path(&chunk_name(key, index));
        let get = async || match if_present(self.location.client.get(&path).await)? {
            Some(object) => Ok(Some(object.bytes().await?.into())),
            None => Ok(None),
        };
        self.patience.keep_trying(|| self.attempt(get()))
    }

    fn delete_from(&self, folder: &str, choose: Choose<'_>) -> Result<()> {
        let mut names = self.list(folder)?;
        let keys: HashSet<_> = names.iter().map(|name| key_of(name).to_owned()).collect();
        let chosen: HashSet<_> = choose(keys.into_iter().collect())?.into_iter().collect();
        names.retain(|name| chosen.contains(key_of(name)));
        self.delete_objects(&names)
    }

    fn delete(&self, blobs: &[BlobRef]) -> Result<()> {
        let chunks =
            blobs.iter().flat_map(|blob| (0..blob.chunks(self)).map(|i| chunk_name(&blob.key, i)));
        self.delete_objects(&chunks.collect::<Vec<_>>())
    }

    fn bytes_moved(&self) -> &BytesMoved {
        &self.bytes_moved
    }
}
