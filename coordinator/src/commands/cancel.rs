//! `volley cancel`.

use anyhow::Result;
use tracing::info;
use volley_queue::Broker;
use volley_worker::cli::{FirstContact, RedisArgs};

use super::JobName;
use crate::interrupt;

const EXAMPLES: &str = "\
Example:
  volley cancel --redis redis://localhost --job digits

A finished job keeps its results in Redis until it is cancelled, so fetch them first.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    name: JobName,

    #[command(flatten)]
    redis: RedisArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        self.redis.connect(FirstContact::AtOnce, interrupt::flag())?.cancel(&self.name.job)?;
        info!("cancelled job '{}' and freed its storage", self.name.job);
        Ok(())
    }
}
