//! `volley fetch`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use tracing::info;
use volley_network::envelope::Kind;
use volley_queue::{Broker, Error, Job, JobSpec, RedisBroker, State};
use volley_worker::cli::{FirstContact, RedisArgs};

use super::JobName;
use crate::batch_file::{self, Contents};
use crate::files::{self, megabytes};
use crate::interrupt;
use crate::job::{Header, StallWatch, images_in, pause_for_results};
use crate::progress::Progress;

const EXAMPLES: &str = "\
Example:
  volley fetch --redis redis://localhost --job digits --wait --out results.enc

The results stay in Redis, or the store, until `volley cancel` frees them.";

const POLL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    name: JobName,

    /// Where to write the encrypted results
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: PathBuf,

    /// Wait until the job is done
    #[arg(long, env = "VOLLEY_WAIT", value_parser = clap::builder::BoolishValueParser::new())]
    wait: bool,

    /// How long --wait waits for a job that has not been submitted yet
    #[arg(long, env = "VOLLEY_JOB_TIMEOUT", value_name = "SECONDS", default_value_t = 60)]
    job_timeout: u64,

    #[command(flatten)]
    redis: RedisArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        files::check_output(&self.out, &[])?;
        let first = if self.wait { FirstContact::Soon } else { FirstContact::AtOnce };
        let broker = self.redis.connect(first, interrupt::flag())?;
        let (job, spec) = self.find(&broker)?;
        broker.check_store(&job)?;
        if self.wait {
            info!("found job '{}', and waiting for its results", job.name());
        }
        self.await_results(&broker, &job, &spec)?;
        let bytes =
            self.save(&broker, &job, &spec).map_err(|error| match error.downcast_ref() {
                Some(Error::Damaged(_)) => {
                    let cure = "Cancel the job and submit it again";
                    anyhow::anyhow!("cannot fetch job '{}': {error}. {cure}", job.name())
                }
                _ => error,
            })?;
        let (images, path) = (spec.images, self.out.display());
        info!("wrote the encrypted results of {images} images to {path} ({})", megabytes(bytes));
        Ok(())
    }

    fn find(&self, broker: &RedisBroker) -> Result<(Job, JobSpec)> {
        let (name, start) = (&self.name.job, Instant::now());
        let mut has_told = false;
        loop {
            match broker.find(name) {
                Err(Error::NoSuchJob(_)) if self.wait => {}
                found => return Ok(found?),
            }
            if start.elapsed().as_secs() >= self.job_timeout {
                bail!(
                    "there is no job '{name}', and none came within {} s (--job-timeout). `volley \
                     status` lists the jobs",
                    self.job_timeout
                );
            }
            if !std::mem::replace(&mut has_told, true) {
                info!("waiting for job '{name}' to be submitted");
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    fn await_results(&self, broker: &RedisBroker, job: &Job, spec: &JobSpec) -> Result<()> {
        let (mut progress, mut watch) =
            (Progress::new("Evaluating", spec.images), StallWatch::new());
        loop {
            let status = broker.live_status(job)?;
            if status.state == State::Done && broker.conclude(job)? {
                return Ok(());
            }
            if !self.wait {
                let (name, done, total) = (job.name(), status.batches_done, status.batches_total);
                bail!(
                    "job '{name}' has finished {done} of {total} batches. Add --wait to wait for it"
                );
            }
            progress.set(images_in(status.batches_done, &status));
            watch.observe(&status);
            pause_for_results(&status)?;
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    fn save(&self, broker: &RedisBroker, job: &Job, spec: &JobSpec) -> Result<u64> {
        let keys = Header::of(spec)?.identity;
        let contents =
            Contents { images: spec.images, spans: broker.spans(job)?, ..Contents::default() };
        let names = broker.note(job)?.unwrap_or_default();
        files::write(&self.out, |out| {
            let mut file = batch_file::start(out, Kind::Results, keys, &contents, &names)?;
            let mut batch = 0;
            while batch < spec.batches {
                interrupt::check()?;
                let results = broker
                    .results(job, batch..spec.batches.min(batch + broker.batches_per_call()))?;
                ensure!(
                    !results.is_empty(),
                    "Redis has lost the result of batch {batch}. Fetch it again"
                );
                results.iter().try_for_each(|finished| file.record(&finished.result))?;
                batch += results.len();
            }
            file.finish()?;
            Ok(())
        })
    }
}
