//! A run whose workers are other processes, behind Redis.

use anyhow::Result;
use tracing::{info, warn};
use volley_queue::{Error, Job, JobSpec, RedisBroker};
use volley_worker::job_assets;

use super::session::{Session, Workers};
use crate::interrupt;
use crate::job::{Header, StallWatch, WindowArgs};

pub fn run(
    session: &mut Session,
    broker: &RedisBroker,
    name: &str,
    window: WindowArgs,
) -> Result<()> {
    let (keys, evaluation, model) = session.make_keys()?;
    let spec = session.spec(&keys)?;
    interrupt::deferred(|| {
        let job = session.timings.alone("upload model", move || {
            let (mut key_bytes, mut model_bytes) = (Vec::new(), Vec::new());
            evaluation.write_to(&mut key_bytes)?;
            model.write_to(&mut model_bytes)?;
            anyhow::Ok(open(broker, name, &spec, &job_assets(&key_bytes, &model_bytes))?)
        })?;
        info!("opened job '{name}' on Redis");
        let mut watch = StallWatch::new();
        let waiting = || {
            watch.observe(&broker.live_status(&job)?);
            Ok(())
        };
        let outcome = session.exchange(
            broker,
            &job,
            &keys,
            Workers::Elsewhere,
            || window.size(broker, &job),
            waiting,
        );

        // The secret key ends with this process, and so does any use for the job's data.
        let is_out_of_reach = |error: &anyhow::Error| {
            matches!(error.downcast_ref(), Some(Error::Unreachable { .. } | Error::Vanished(_)))
        };
        if !outcome.as_ref().is_err_and(is_out_of_reach)
            && let Err(error) = broker.discard(&job)
        {
            warn!("cannot free the job's storage ({error}). `volley cancel --job {name}` does");
        }
        outcome
    })
}

/// Takes over from a like run that was killed, whose keys are gone so that it cannot resume.
fn open(broker: &RedisBroker, name: &str, spec: &JobSpec, assets: &[&[u8]]) -> Result<Job, Error> {
    let opened = broker.open(name, spec, assets);
    if let Err(Error::OtherInputs(_)) = opened {
        let (old, old_spec) = broker.find(name)?;
        let is_alike = (&old_spec.stages, old_spec.images) == (&spec.stages, spec.images);
        if is_alike && Header::of(&old_spec).is_ok_and(|header| header.is_one_off) {
            warn!("replacing job '{name}', which an earlier `volley run` left unfinished");
            return broker.replace(&old, spec, assets);
        }
    }
    opened
}
