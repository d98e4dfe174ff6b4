//! A run whose worker is a thread of this process.

use anyhow::Result;
use volley_network::Engine;

use super::session::{Session, Workers};
use crate::local_worker::{self, LocalJob};

pub fn run(session: &mut Session) -> Result<()> {
    let (keys, evaluation, model) = session.make_keys()?;
    let engine = session.timings.alone("unpack model", || Engine::new(evaluation, model))?;
    local_worker::with_job(
        engine,
        session.spec(&keys)?,
        |LocalJob { broker, job, window, waiting }| {
            session.exchange(broker, job, &keys, Workers::InThisProcess, || Ok(window), waiting)
        },
    )
}
