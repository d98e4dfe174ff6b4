//! A worker's life: its settings, what its threads share, and how it ends.

use crate::cores::Cores;
use crate::dispatcher::Dispatcher;
use crate::held::{Held, lock};
use crate::{Loader, Payload};
use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, mpsc};
use tracing::warn;
use volley_queue::{Broker, Error, Worker};

/// What a worker serves.
#[derive(Clone)]
pub struct Settings {
    /// Its name and lease.
    pub worker: Worker,
    /// The one job to wait for and finish. Without one, it serves every job until it is stopped.
    pub job: Option<String>,
    /// Setting this makes it hand its tasks back and return.
    pub stop: Arc<AtomicBool>,
}

/// Why [`serve`] returned.
#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    /// Its one job is done.
    Done,
    /// It was told to stop.
    Stopped,
}

/// Why a worker gave up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServeError {
    /// The broker is gone, or its one job failed, was cancelled or vanished.
    #[error(transparent)]
    Queue(#[from] Error),
    /// Its one job needs a larger or newer worker.
    #[error("this worker cannot serve the job: {0}")]
    Unfit(String),
    /// The system has no more threads to give.
    #[error("cannot start a thread: {0}. Lower --threads")]
    Thread(#[from] std::io::Error),
}

pub(crate) struct Shared<B: Broker> {
    pub broker: Arc<B>,
    pub loader: Box<dyn Loader>,
    pub held: Held,
    pub cores: Cores,
    /// The jobs that this worker cannot serve, and why.
    pub unfit: Mutex<BTreeMap<String, String>>,
}

/// Serves tasks until the job is over or it is told to stop.
///
/// It holds more claims than it computes, so that some are fetched and stored meanwhile.
/// Computations that are cut short are left to end in the background.
pub fn serve<B: Broker<Payload: Payload>>(
    broker: Arc<B>,
    loader: impl Loader,
    settings: &Settings,
) -> Result<Ending, ServeError> {
    let loader = Box::new(loader);
    let shared = Arc::new(Shared {
        broker,
        loader,
        held: Held::new(),
        cores: Cores::new(),
        unfit: Mutex::default(),
    });
    let (_alive, ended) = mpsc::channel();
    let (beating, lease) = (shared.clone(), settings.worker.lease);
    std::thread::Builder::new()
        .spawn(move || beating.held.heartbeat(&*beating.broker, lease, &ended))?;

    let mut dispatcher = Dispatcher::new(shared, settings);
    let ending = match &settings.job {
        Some(job) => dispatcher.serve_one(job),
        None => dispatcher.serve_all(),
    };
    match ending {
        Err(ServeError::Queue(Error::Interrupted)) => Ok(Ending::Stopped),
        Ok(Ending::Done) | Err(ServeError::Queue(_)) => ending,
        _ => {
            if let Err(error) = dispatcher.hand_back() {
                warn!("cannot hand the tasks back, so they wait for their lease to end: {error}");
            }
            ending
        }
    }
}

impl<B: Broker> Shared<B> {
    pub fn give_up_on(&self, job: &str, reason: String) {
        if lock(&self.unfit).insert(job.into(), reason.clone()).is_none() {
            warn!("leaving job '{job}' to other workers: {reason}");
        }
    }
}
