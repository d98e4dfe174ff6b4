//! Where a worker gets each job's engine from.

use crate::held::lock;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use tracing::info;
use volley_network::{EncryptedModel, Engine, Error, EvaluationKeys};
use volley_queue::{Job, RedisBroker};

const KEYS_ASSET: usize = 0;
const MODEL_ASSET: usize = 1;

/// The assets to open a job with, from the files of the evaluation keys and the encrypted model.
pub fn job_assets<'a>(keys: &'a [u8], model: &'a [u8]) -> [&'a [u8]; 2] {
    [keys, model]
}

/// Provides each job's engine.
pub trait Loader: Send + Sync + 'static {
    /// Called for every claim, from a thread outside rayon's pool, so it may block.
    fn load(&self, job: &Job) -> Result<Arc<Engine>, Setback>;
}

/// Why a claim cannot be carried out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Setback {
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

impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Broken(error.to_string())
    }
}

/// For the one job of a run inside one process.
impl Loader for Arc<Engine> {
    fn load(&self, _: &Job) -> Result<Self, Setback> {
        Ok(self.clone())
    }
}

/// Makes a job's engine from its assets in Redis. It keeps one, so memory is that of one job, and
/// later jobs with the same keys and model start at once.
pub struct EngineCache {
    broker: Arc<RedisBroker>,
    latest: Mutex<Option<(String, Arc<Engine>)>>,
}

impl EngineCache {
    /// An empty cache.
    pub fn new(broker: Arc<RedisBroker>) -> Self {
        Self { broker, latest: Mutex::default() }
    }

    fn fetch(&self, job: &Job) -> Result<Engine, Setback> {
        let asset = |index| self.broker.asset(job, index);
        let bytes = asset(KEYS_ASSET)?;
        let keys = rayon::scope(move |_| EvaluationKeys::read_from(&bytes[..]));
        let keys = keys.map_err(|error| blame("its evaluation keys", error))?;
        let fits = keys.plan().check_memory(rayon::current_num_threads());
        fits.map_err(|error| Setback::Unfit(error.to_string()))?;
        let bytes = asset(MODEL_ASSET)?;
        let engine = rayon::scope(move |_| {
            let model = EncryptedModel::read_from(&bytes[..], &keys)?;
            drop(bytes);
            Engine::new(keys, model)
        });
        engine.map_err(|error| blame("its model", error))
    }
}

fn blame(asset: &str, error: Error) -> Setback {
    let cause = format!("{asset} cannot be used: {error}");
    match error {
        Error::NewerVersion(_) | Error::TooLarge { .. } => Setback::Unfit(cause),
        _ => Setback::Broken(cause),
    }
}

impl Loader for EngineCache {
    fn load(&self, job: &Job) -> Result<Arc<Engine>, Setback> {
        let assets = self.broker.assets_fingerprint(job)?;
        // Held throughout, so that the job's other claims wait for this one load.
        let mut latest = lock(&self.latest);
        if let Some((_, engine)) = latest.as_ref().filter(|(cached, _)| *cached == assets) {
            return Ok(engine.clone());
        }
        *latest = None;
        let start = Instant::now();
        let engine = Arc::new(self.fetch(job)?);
        info!("loaded the keys and the model of job '{}' in {:.1?}", job.name(), start.elapsed());
        *latest = Some((assets, engine.clone()));
        Ok(engine)
    }
}
