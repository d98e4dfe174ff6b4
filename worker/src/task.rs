//! One claim, from fetching its inputs to storing its outputs.

use crate::cores::Cores;
use crate::held::{Capacity, Held};
use crate::metrics::tasks::{Outcome, Tally};
use crate::{ClaimError, Loader, Payload};
use rayon::prelude::*;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};
use tracing::{debug, warn};
use volley_network::Ciphertexts;
use volley_queue::{Broker, Claim, Error};

/// Keeps a worker with a fault of its own from using up a task's attempts in an instant.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(300);

/// The reason why this worker cannot serve the claim's job.
pub(crate) struct Unfit(pub String);

pub(crate) fn carry_out<B: Broker<Payload: Payload>>(
    broker: &B,
    loader: &dyn Loader,
    workbench: Workbench<'_>,
    claim: &Claim,
) -> Result<(), Unfit> {
    let what = format!("job '{}', batch {}, stage {}", claim.job.name(), claim.batch, claim.stage);
    let outcome =
        catch_unwind(AssertUnwindSafe(|| attempt(broker, loader, workbench, claim.clone())));
    let cause = match outcome.map(|outcome| outcome.map_err(ClaimError::sorted)) {
        Ok(Ok(true)) => {
            debug!("{what}: finished {} tasks", claim.kernels.len());
            return Ok(());
        }
        Ok(Ok(false)) => {
            warn!("{what}: dropped the outputs, since the lease or the job has ended");
            return Ok(());
        }
        Ok(Err(ClaimError::Unfit(reason))) => {
            // Should this fail, the lease expires instead.
            let _ = broker.release(claim);
            return Err(Unfit(reason));
        }
        Ok(Err(ClaimError::Queue(error @ Error::StoreRefused { .. }))) => {
            let _ = broker.release(claim);
            return Err(Unfit(error.to_string()));
        }
        Ok(Err(ClaimError::Queue(Error::Interrupted))) => {
            let _ = broker.release(claim);
            return Ok(());
        }
        Ok(Err(ClaimError::Queue(Error::Unreachable { .. }))) => return Ok(()),
        Ok(Err(error)) => error.to_string(),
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
fn attempt<B: Broker<Payload: Payload>>(
    broker: &B,
    loader: &dyn Loader,
    workbench: Workbench<'_>,
    mut claim: Claim,
) -> Result<bool, ClaimError> {
    let engine = &*loader.load(&claim.job)?;
    workbench.held.set_capacity(Capacity::of(engine.plan(), broker.busy_poll_interval().is_some()));
    let (stages, mut tally) = (engine.plan().stages(), Tally::default());
    let begin = |tally: &mut Tally, claim: &Claim| {
        tally.begin(stages.get(claim.stage).map_or("", |stage| &stage.name), claim.kernels.len());
    };
    begin(&mut tally, &claim);
    let inputs = broker.inputs(&claim)?;
    workbench.held.await_turn(workbench.ticket);
    let unpack = move || inputs.par_iter().map(|input| input.unpack(engine)).collect();
    let mut values: Vec<Ciphertexts> = workbench.compute(unpack)?.0;
    if let Some(stray) = values.iter().find(|value| value.batch() != claim.batch) {
        return Err(ClaimError::Broken(format!("it was given data of batch {}", stray.batch())));
    }

    let evaluate = |claim: &Claim, inputs: Vec<Ciphertexts>| {
        engine.evaluate(claim.stage, &claim.kernels, &inputs.iter().collect::<Vec<_>>())
    };
    let pack = |outputs: Vec<Ciphertexts>| outputs.into_par_iter().map(Payload::pack).collect();
    let (outputs, computed) = loop {
        if claim.is_last_stage() {
            break workbench.compute(|| pack(evaluate(&claim, values)?))?;
        }
        let (outputs, computed) = workbench.compute(|| evaluate(&claim, values))?;
        let carries_on = broker.carry_on_unasked(&mut claim, computed.clone())
            || broker.carry_on(&mut claim, computed.clone())?;
        if !carries_on {
            break (workbench.compute(|| pack(outputs))?.0, computed);
        }
        tally.computed(computed.end - computed.start);
        begin(&mut tally, &claim);
        values = outputs;
    };
    tally.computed(computed.end - computed.start);
    workbench.held.await_burst(workbench.ticket);
    let is_taken = broker.complete(&claim, outputs, computed)?;
    tally.end(if is_taken { Outcome::Done } else { Outcome::Dropped });
    Ok(is_taken)
}

/// What a task shares with the worker's other tasks.
#[derive(Clone, Copy)]
pub(crate) struct Workbench<'a> {
    pub held: &'a Held,
    pub cores: &'a Cores,
    /// By which `held` knows this task's claim.
    pub ticket: u64,
}

impl Workbench<'_> {
    /// Also returns when it ran.
    fn compute<T: Send>(
        self,
        work: impl FnOnce() -> volley_network::Result<T> + Send,
    ) -> volley_network::Result<(T, Range<Instant>)> {
        self.cores.run(self.held.count(), || {
            let start = Instant::now();
            Ok((work()?, start..Instant::now()))
        })
    }
}
