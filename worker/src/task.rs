//! One claim, from fetching its inputs to storing its outputs.

use crate::{LoadError, Loader};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};
use tracing::{debug, warn};
use volley_queue::{Broker, Claim, Error};

/// Keeps a worker with a fault of its own from using up a task's attempts in an instant.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(300);

/// The reason why this worker cannot serve the claim's job.
pub(crate) struct Unfit(pub String);

pub(crate) fn carry_out<B: Broker>(
    broker: &B,
    loader: &dyn Loader<B::Payload>,
    claim: &Claim,
) -> Result<(), Unfit> {
    let what = format!("job '{}', batch {}, stage {}", claim.job.name(), claim.batch, claim.stage);
    let outcome = catch_unwind(AssertUnwindSafe(|| attempt(broker, loader, claim)));
    let cause = match outcome {
        Ok(Ok(true)) => {
            debug!("{what}: finished {} tasks", claim.kernels.len());
            return Ok(());
        }
        Ok(Ok(false)) => {
            warn!("{what}: dropped the outputs, since the lease or the job has ended");
            return Ok(());
        }
        Ok(Err(LoadError::Unfit(reason))) => {
            // Should this fail, the lease expires instead.
            let _ = broker.release(claim);
            return Err(Unfit(reason));
        }
        Ok(Err(LoadError::Queue(Error::Interrupted))) => {
            let _ = broker.release(claim);
            return Ok(());
        }
        Ok(Err(LoadError::Queue(Error::Unreachable { .. }))) => return Ok(()),
        Ok(Err(LoadError::Queue(error))) => error.to_string(),
        Ok(Err(LoadError::Broken(cause))) => cause,
        Err(_) => "the worker hit a bug, which its log shows".into(),
    };
    warn!("{what}: {cause}");
    if let Err(error) = broker.fail(claim, &cause) {
        warn!("{what}: cannot report the failure: {error}");
    }
    std::thread::sleep(PAUSE_AFTER_FAILURE);
    Ok(())
}

/// Returns whether the job took the outputs.
fn attempt<B: Broker>(
    broker: &B,
    loader: &dyn Loader<B::Payload>,
    claim: &Claim,
) -> Result<bool, LoadError> {
    let evaluator = loader.load(&claim.job)?;
    let inputs = broker.inputs(claim).map_err(LoadError::Queue)?;
    // This thread sleeps meanwhile, so the pool's size bounds the computing threads.
    let (outputs, computed) = rayon::scope(move |_| {
        let start = Instant::now();
        let outputs = evaluator.evaluate(claim, &inputs.iter().map(|i| &**i).collect::<Vec<_>>());
        (outputs, start..Instant::now())
    });
    broker.complete(claim, outputs.map_err(LoadError::Broken)?, computed).map_err(LoadError::Queue)
}
