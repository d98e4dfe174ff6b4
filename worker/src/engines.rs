//! The evaluators that run a real network: on values in one process, and on bytes from Redis.

use crate::held::lock;
use crate::{Evaluator, LoadError, Loader};
use rayon::prelude::*;
use std::sync::{Arc, Mutex};
use std::time::Instant;
use tracing::info;
use volley_network::{Ciphertexts, EncryptedModel, Engine, Error, EvaluationKeys};
use volley_queue::{Claim, Job, RedisBroker};

const KEYS_ASSET: usize = 0;
const MODEL_ASSET: usize = 1;

/// The assets to open a job with, from the files of the evaluation keys and the encrypted model.
pub fn job_assets<'a>(keys: &'a [u8], model: &'a [u8]) -> [&'a [u8]; 2] {
    [keys, model]
}

impl Evaluator<Ciphertexts> for Engine {
    fn evaluate(&self, claim: &Claim, inputs: &[&Ciphertexts]) -> Result<Vec<Ciphertexts>, String> {
        if let Some(stray) = inputs.iter().find(|input| input.batch() != claim.batch) {
            return Err(format!("it was given data of batch {}", stray.batch()));
        }
        Engine::evaluate(self, claim.stage, &claim.kernels, inputs).map_err(|e| e.to_string())
    }
}

impl Evaluator<Vec<u8>> for Engine {
    fn evaluate(&self, claim: &Claim, inputs: &[&Vec<u8>]) -> Result<Vec<Vec<u8>>, String> {
        let inputs = inputs.par_iter().map(|bytes| self.ciphertexts(bytes));
        let inputs: Vec<_> = inputs.collect::<Result<_, _>>().map_err(|e| e.to_string())?;
        let inputs: Vec<_> = inputs.iter().collect();
        let outputs = Evaluator::<Ciphertexts>::evaluate(self, claim, &inputs)?;
        outputs.par_iter().map(|output| output.to_bytes().map_err(|e| e.to_string())).collect()
    }
}

/// The engine of a job that runs inside one process.
pub struct Preloaded(pub Arc<Engine>);

impl Loader<Ciphertexts> for Preloaded {
    fn load(&self, _: &Job) -> Result<Arc<dyn Evaluator<Ciphertexts>>, LoadError> {
        Ok(self.0.clone())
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

    fn fetch(&self, job: &Job) -> Result<Engine, LoadError> {
        let asset = |index| self.broker.asset(job, index).map_err(LoadError::Queue);
        let bytes = asset(KEYS_ASSET)?;
        let keys = rayon::scope(move |_| EvaluationKeys::read_from(&bytes[..]));
        let keys = keys.map_err(|error| blame("its evaluation keys", error))?;
        let fits = keys.plan().check_memory(rayon::current_num_threads());
        fits.map_err(|error| LoadError::Unfit(error.to_string()))?;
        let bytes = asset(MODEL_ASSET)?;
        let engine = rayon::scope(move |_| {
            let model = EncryptedModel::read_from(&bytes[..], &keys)?;
            drop(bytes);
            Engine::new(keys, model)
        });
        engine.map_err(|error| blame("its model", error))
    }
}

fn blame(asset: &str, error: Error) -> LoadError {
    let cause = format!("{asset} cannot be used: {error}");
    match error {
        Error::NewerVersion(_) | Error::TooLarge { .. } => LoadError::Unfit(cause),
        _ => LoadError::Broken(cause),
    }
}

impl Loader<Vec<u8>> for EngineCache {
    fn load(&self, job: &Job) -> Result<Arc<dyn Evaluator<Vec<u8>>>, LoadError> {
        let assets = self.broker.assets_fingerprint(job).map_err(LoadError::Queue)?;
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
