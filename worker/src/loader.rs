//! Where a worker gets each job's engine from.

use crate::disk_cache::{Cached, DiskCache};
use crate::held::lock;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use tracing::{info, warn};
use volley_network::{EncryptedModel, Engine, Error, EvaluationKeys, release_memory};
use volley_queue::{Asset, Job, RedisBroker};

/// The assets to open a job with, from the files of the evaluation keys and the encrypted model.
pub fn job_assets<'a>(keys: &'a [u8], model: &'a [u8]) -> [&'a [u8]; 2] {
    [keys, model]
}

/// Provides each job's engine.
pub trait Loader: Send + Sync + 'static {
    /// Called before a job's first claim and for every claim, from a thread outside rayon's pool, so it may block.
    fn load(&self, job: &Job) -> Result<Arc<Engine>, ClaimError>;

    /// Called when no job has run for some minutes, to give back the memory of what it keeps.
    fn unload(&self) {}
}

/// Why a claim cannot be carried out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClaimError {
    /// This worker cannot serve the job, but another might.
    #[error("{0}")]
    Unfit(String),
    /// No worker could, so it counts as a failed attempt.
    #[error("{0}")]
    Broken(String),
    /// The broker could not deliver.
    #[error(transparent)]
    Queue(#[from] volley_queue::Error),
}

impl ClaimError {
    /// Tells apart the broker's errors that are this worker's own, and those that are the job's.
    pub(crate) fn sorted(self) -> Self {
        use volley_queue::Error::{Damaged, OtherStore};
        match self {
            Self::Queue(error @ OtherStore { .. }) => Self::Unfit(error.to_string()),
            Self::Queue(error @ Damaged(_)) => Self::Broken(error.to_string()),
            other => other,
        }
    }
}

impl From<Error> for ClaimError {
    fn from(error: Error) -> Self {
        Self::Broken(error.to_string())
    }
}

/// For the one job of a run inside one process.
impl Loader for Arc<Engine> {
    fn load(&self, _: &Job) -> Result<Self, ClaimError> {
        Ok(self.clone())
    }
}

/// Makes a job's engine from its assets. It keeps one, so memory is that of one job, and later jobs
/// with the same keys and model start at once.
pub struct EngineCache {
    broker: Arc<RedisBroker>,
    disk: Option<DiskCache>,
    latest: Mutex<Option<Loaded>>,
}

struct Loaded {
    job: Job,
    checksums: Vec<String>,
    engine: Arc<Engine>,
    /// An engine may go on reading its model's file.
    _model_file: Option<Cached>,
}

impl EngineCache {
    /// An empty cache. Assets stream from the broker into the engine.
    pub fn new(broker: Arc<RedisBroker>) -> Self {
        Self { broker, disk: None, latest: Mutex::default() }
    }

    /// Also keeps the assets in `folder`, up to `most_bytes`, so that each is fetched only once.
    pub fn with_disk_cache(self, folder: PathBuf, most_bytes: u64) -> Self {
        Self { disk: Some(DiskCache { folder, most_bytes }), ..self }
    }

    fn fetch(&self, job: &Job, assets: &[Asset]) -> Result<(Engine, Option<Cached>), ClaimError> {
        let [keys, model, ..] = assets else {
            return Err(ClaimError::Broken("the job lacks its keys or its model".into()));
        };
        let keys_file = self.on_disk(job, keys)?;
        let keys =
            self.read(job, keys, keys_file.as_ref(), |from| EvaluationKeys::read_from(from))?;
        let keys = keys.map_err(|error| blame("its evaluation keys", error))?;
        let fits = keys.plan().check_memory(rayon::current_num_threads());
        fits.map_err(|error| ClaimError::Unfit(error.to_string()))?;

        let model_file = self.on_disk(job, model)?;
        let model = match &model_file {
            Some(file) => rayon::scope(|_| EncryptedModel::open(&file.path, &keys)),
            None => self.read(job, model, None, |from| EncryptedModel::read_from(from, &keys))?,
        };
        let engine = rayon::scope(move |_| Engine::new(keys, model?));
        Ok((engine.map_err(|error| blame("its model", error))?, model_file))
    }

    /// A cache that is full or read-only only costs time.
    fn on_disk(&self, job: &Job, asset: &Asset) -> Result<Option<Cached>, ClaimError> {
        let Some(disk) = &self.disk else { return Ok(None) };
        let mut failure = None;
        let cached = disk.get(&asset.checksum(), asset.bytes(), |file| {
            let mut file = io::BufWriter::with_capacity(1 << 20, file);
            let copy = |from: &mut (dyn Read + Send)| {
                io::copy(from, &mut file).and_then(|_| io::Write::flush(&mut file))
            };
            self.broker.read_asset(job, asset, copy).unwrap_or_else(|error| {
                failure = Some(error);
                Err(io::ErrorKind::Other.into())
            })
        });
        failure.map_or(Ok(()), Err)?;
        let folder = disk.folder.display();
        Ok(cached
            .inspect_err(|error| warn!("going on without the cache in {folder}: {error}"))
            .ok())
    }

    fn read<T: Send>(
        &self,
        job: &Job,
        asset: &Asset,
        file: Option<&Cached>,
        parse: impl FnOnce(&mut (dyn Read + Send)) -> T + Send,
    ) -> Result<T, ClaimError> {
        let on_the_pool = |from: &mut (dyn Read + Send)| rayon::scope(move |_| parse(from));
        match file.and_then(|cached| File::open(&cached.path).ok()) {
            Some(file) => Ok(on_the_pool(&mut BufReader::new(file))),
            None => Ok(self.broker.read_asset(job, asset, on_the_pool)?),
        }
    }
}

fn blame(asset: &str, error: Error) -> ClaimError {
    let cause = format!("{asset} cannot be used: {error}");
    match error {
        Error::NewerVersion(_) | Error::TooLarge { .. } => ClaimError::Unfit(cause),
        _ => ClaimError::Broken(cause),
    }
}

impl Loader for EngineCache {
    fn load(&self, job: &Job) -> Result<Arc<Engine>, ClaimError> {
        // Held throughout, so that the job's other claims wait for this one load.
        let mut latest = lock(&self.latest);
        if let Some(loaded) = latest.as_ref().filter(|loaded| loaded.job == *job) {
            return Ok(loaded.engine.clone());
        }
        let assets = self.broker.assets(job)?;
        let checksums: Vec<_> = assets.iter().map(Asset::checksum).collect();
        if let Some(loaded) = latest.as_mut().filter(|loaded| loaded.checksums == checksums) {
            loaded.job = job.clone();
            return Ok(loaded.engine.clone());
        }
        *latest = None;
        release_memory();
        let start = Instant::now();
        let (engine, _model_file) = self.fetch(job, &assets)?;
        info!("loaded the keys and the model of job '{}' in {:.1?}", job.name(), start.elapsed());
        let engine = Arc::new(engine);
        *latest = Some(Loaded { job: job.clone(), checksums, engine: engine.clone(), _model_file });
        Ok(engine)
    }

    fn unload(&self) {
        *lock(&self.latest) = None;
    }
}
