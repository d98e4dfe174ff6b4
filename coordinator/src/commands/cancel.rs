//! `volley cancel`.

use anyhow::{Result, bail};
use tracing::info;
use volley_queue::{Broker, Error};
use volley_worker::cli::{FirstContact, RedisArgs};

use super::JobName;
use crate::interrupt;

const EXAMPLES: &str = "\
Example:
  volley cancel --redis redis://localhost --job digits

A finished job keeps its results until it is cancelled, so fetch them first.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    name: JobName,

    /// Even if there is no such job yet, so that whoever waits for it stops
    #[arg(long)]
    ahead: bool,

    /// Keep no record of it, so that whoever comes for it waits for the next job of this name
    #[arg(long, conflicts_with = "ahead")]
    forget: bool,

    #[command(flatten)]
    redis: RedisArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let (broker, job) =
            (self.redis.connect(FirstContact::AtOnce, interrupt::flag())?, &self.name.job);
        let cancelled = match self {
            Self { ahead: true, .. } => broker.cancel_ahead(job),
            Self { forget: true, .. } => broker.forget(job),
            _ => broker.cancel(job),
        };
        if let Err(error @ Error::OtherStore { .. }) = cancelled {
            bail!("the job is stopped, but its storage is not freed: {error}, and cancel it again");
        }
        cancelled?;
        info!("cancelled job '{job}' and freed its storage");
        Ok(())
    }
}
