//! A job whose worker is a thread of this process. Ciphertexts are moved, never packed.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Result, ensure};
use volley_network::{Ciphertexts, Engine, release_memory};
use volley_queue::{Job, JobSpec, LocalBroker, Worker};
use volley_worker::{Settings, serve};

/// No lease ends on the in-process broker, so this only spaces the heartbeats.
const LEASE: Duration = Duration::from_secs(3600);

pub struct LocalJob<'a> {
    pub broker: &'a LocalBroker<Ciphertexts>,
    pub job: &'a Job,
    /// How many batches may be under way.
    pub window: usize,
    /// To be called while no result comes. It fails once the worker has.
    pub waiting: &'a mut dyn FnMut() -> Result<()>,
}

/// Serves the job for as long as `exchange` hands in its batches and takes their results.
pub fn with_job(
    engine: Engine,
    spec: JobSpec,
    exchange: impl FnOnce(LocalJob) -> Result<()>,
) -> Result<()> {
    let (broker, job) = LocalBroker::<Ciphertexts>::new(spec)?;
    let broker = Arc::new(broker);
    let worker = Worker { name: "local".into(), lease: LEASE };
    let settings = Settings { worker, job: Some(job.name().into()), stop: Arc::default() };
    let threads = rayon::current_num_threads();
    let window = match engine.plan().batches_at_once(threads) {
        // Memory holds only one, which all threads share.
        1 if threads > 1 => 1,
        at_once => at_once + 1,
    };
    // Keys and weights have passed through memory in forms that are gone now.
    release_memory();

    std::thread::scope(|scope| {
        let serving = || serve(broker.clone(), Arc::new(engine), &settings);
        let worker = std::thread::Builder::new().spawn_scoped(scope, serving)?;
        let mut has_ended = false;
        let waiting = &mut || {
            // A worker that ends with its job has left every result, which one more look finds.
            ensure!(!has_ended, "the worker ended early");
            has_ended = worker.is_finished();
            Ok(())
        };
        let exchanged = exchange(LocalJob { broker: &broker, job: &job, window, waiting });
        settings.stop.store(true, Ordering::Relaxed);
        worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        exchanged
    })
}
