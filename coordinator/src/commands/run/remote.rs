//! A run whose workers are other processes, behind Redis.

use std::io;

use anyhow::Result;
use tracing::{info, warn};
use volley_queue::{AssetWriter, Error, Job, JobSpec, RedisBroker};

use super::session::{Session, Workers};
use crate::interrupt;
use crate::job::{Header, StallWatch, WindowArgs, pause_for_results};

pub fn run(
    session: &mut Session,
    broker: &RedisBroker,
    name: &str,
    window: WindowArgs,
) -> Result<()> {
    let (keys, evaluation, model) = session.make_keys()?;
    let spec = session.spec(&keys)?;
    interrupt::deferred(|| {
        let job = session.timings.alone("upload model", || {
            // Only workers need them from now on.
            let (evaluation, model) = (evaluation, model);
            let keys: AssetWriter<'_> = &|to| evaluation.write_to(to).map_err(io::Error::other);
            open(broker, name, &spec, &[keys, &|to| model.write_to(to).map_err(io::Error::other)])
        });
        let job = job.inspect_err(|error| {
            if !matches!(error, Error::Unreachable { .. }) {
                free_unopened(broker, name, &spec);
            }
        })?;
        info!("opened job '{name}' on Redis");
        let mut watch = StallWatch::new();
        let waiting = || {
            let status = broker.live_status(&job)?;
            watch.observe(&status);
            pause_for_results(&status)
        };
        let outcome = session.exchange(
            broker,
            &job,
            &keys,
            Workers::Elsewhere,
            || window.when_due(broker, &job, &spec, &broker.live_status(&job)?),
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

/// A job without its keys would keep its workers waiting.
fn free_unopened(broker: &RedisBroker, name: &str, spec: &JobSpec) {
    if let Ok((job, found)) = broker.find(name)
        && found == *spec
    {
        let _its_store_may_be_the_cause = broker.discard(&job);
    }
}

/// Takes over from a like run that was killed, whose keys are gone so that it cannot resume.
fn open(
    broker: &RedisBroker,
    name: &str,
    spec: &JobSpec,
    assets: &[AssetWriter<'_>],
) -> Result<Job, Error> {
    let opened = broker.open_streaming(name, spec, assets);
    if let Err(Error::OtherInputs(_)) = opened {
        let (old, old_spec) = broker.find(name)?;
        let is_alike = (&old_spec.stages, old_spec.images) == (&spec.stages, spec.images);
        if is_alike && Header::of(&old_spec).is_ok_and(|header| header.is_one_off) {
            warn!("replacing job '{name}', which an earlier `volley run` left unfinished");
            return broker.replace_streaming(&old, spec, assets);
        }
    }
    opened
}
