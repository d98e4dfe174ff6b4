//! A job on Redis, as the commands describe it and wait for it.

use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tracing::warn;
use volley_network::{Identity, Plan};
use volley_queue::{Job, JobSpec, RedisBroker, Stage, State, Status};

use crate::interrupt;
use crate::pipeline::Batching;

const LONGEST_PAUSE_SECONDS: f64 = 3.0;
const INTERRUPT_CHECK: Duration = Duration::from_millis(50);
const FIRST_WARNING: Duration = Duration::from_secs(5);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// What `fetch` needs in order to write the results, since it has no key.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub identity: Identity,
    /// Whether the secret key lives only in the memory of a `volley run`.
    pub is_one_off: bool,
}

impl Header {
    pub fn of(spec: &JobSpec) -> Result<Self> {
        serde_json::from_str(&spec.header).context("the job's record is damaged. Submit it anew")
    }

    /// `inputs` tells this job from others with the same keys.
    pub fn into_spec(self, plan: &Plan, batching: Batching, inputs: String) -> Result<JobSpec> {
        let stages = plan.stages().into_iter();
        Ok(JobSpec {
            stages: stages.map(|stage| Stage { name: stage.name, tasks: stage.tasks }).collect(),
            batches: batching.batches(),
            images: batching.images,
            inputs,
            header: serde_json::to_string(&self)?,
        })
    }
}

#[derive(clap::Args, Clone, Copy)]
#[command(next_help_heading = "Redis")]
pub struct WindowArgs {
    /// The most batches under way at a time [default: up to 128 MB of them, and more for many workers]
    #[arg(long, env = "VOLLEY_WINDOW", value_name = "BATCHES")]
    window: Option<NonZeroUsize>,
}

impl WindowArgs {
    /// The window for the next round of submitting. First it lets the workers take about a quarter
    /// of what is queued, since few large rounds cost Redis far less than one for every batch.
    pub fn when_due(
        self,
        broker: &RedisBroker,
        job: &Job,
        spec: &JobSpec,
        status: &Status,
    ) -> Result<usize> {
        let queued_batches = status.stages[0].queued / spec.stages[0].tasks;
        if status.batches_submitted < status.batches_total {
            pause_for_quarter_of(images_in(queued_batches, status), status)?;
        }
        Ok(self.window.map_or_else(|| broker.suitable_window(job), |window| Ok(window.get()))?)
    }
}

/// Sleeps before the next look for results: the longer, the further off the job's end is.
pub fn pause_for_results(status: &Status) -> Result<()> {
    pause_for_quarter_of(status.images - images_in(status.batches_done, status), status)
}

fn pause_for_quarter_of(images: usize, status: &Status) -> Result<()> {
    let seconds = status.images_per_second.map_or(0.0, |rate| images as f64 / rate / 4.0);
    let end = Instant::now() + Duration::from_secs_f64(seconds.min(LONGEST_PAUSE_SECONDS));
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        interrupt::check()?;
        std::thread::sleep(left.min(INTERRUPT_CHECK));
    }
    Ok(())
}

/// Tells the user when a job waits for something that they have to start.
pub struct StallWatch {
    next_warning: Instant,
    has_warned: bool,
}

impl StallWatch {
    pub fn new() -> Self {
        Self { next_warning: Instant::now() + FIRST_WARNING, has_warned: false }
    }

    pub fn observe(&mut self, status: &Status) {
        let job = &status.job;
        // Before its first batch, `submit` may take long to upload the keys.
        let is_drained = status.batches_done > 0 && status.batches_submitted == status.batches_done;
        let cure = match status.state {
            State::Running if status.workers == 0 => {
                let store =
                    status.store.as_ref().map_or(String::new(), |url| format!(" --store {url}"));
                format!(
                    "no worker has shown up for job '{job}'. Start one: volley-worker --redis URL{store}"
                )
            }
            State::Running if is_drained => format!(
                "job '{job}' waits for more batches. If `volley submit` has stopped, run it again"
            ),
            _ => {
                let pause = if self.has_warned { WARNING_INTERVAL } else { FIRST_WARNING };
                self.next_warning = Instant::now() + pause;
                return;
            }
        };
        if Instant::now() >= self.next_warning {
            warn!("{cure}");
            *self = Self { next_warning: Instant::now() + WARNING_INTERVAL, has_warned: true };
        }
    }
}

/// The images in some of a job's batches, as near as its status tells.
pub fn images_in(batches: usize, status: &Status) -> usize {
    status.images * batches / status.batches_total.max(1)
}
