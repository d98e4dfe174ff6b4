//! `volley status`.

mod metrics;

use std::fmt::Write;
use std::io::IsTerminal;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use indicatif::HumanDuration;
use serde_json::json;
use volley_queue::{Error, State, Status};
use volley_worker::cli::{self, FirstContact, RedisArgs};

use super::print_json;
use crate::files::megabytes;
use crate::interrupt;
use metrics::Exporter;

const EXAMPLES: &str = "\
Examples:
  volley status --redis redis://localhost
  volley status --redis redis://localhost --job digits --watch
  volley status --redis redis://localhost --watch --metrics :9464";

const WATCH_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Show this job [default: list them all]
    #[arg(long, env = "VOLLEY_JOB", value_name = "NAME", value_parser = cli::job_name)]
    job: Option<String>,

    /// Show it again every second; with --job, until the job is over
    #[arg(long)]
    watch: bool,

    /// Print one JSON object, or one to a line with --watch
    #[arg(long)]
    json: bool,

    /// With --watch, serve /metrics, for Prometheus, and /healthz on this HOST:PORT
    #[arg(long, value_name = "ADDRESS", requires = "watch")]
    metrics: Option<String>,

    #[command(flatten)]
    redis: RedisArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let (exporter, mut first) = (Arc::<Exporter>::default(), FirstContact::AtOnce);
        if let Some(address) = &self.metrics {
            volley_worker::metrics::listen(address, exporter.clone())?;
            first = FirstContact::Whenever;
        }
        let broker = Arc::new(self.redis.connect(first, interrupt::flag())?);
        exporter.broker.get_or_init(|| broker.clone());
        let mut shown = String::new();
        loop {
            let status = self.job.as_deref().map(|job| broker.status(job)).transpose()?;
            let all = status.clone().map_or_else(|| broker.statuses(), |one| Ok(vec![one]))?;
            exporter.statuses().clone_from(&all);
            match &status {
                Some(status) if self.json => print_json(status)?,
                None if self.json => print_json(&json!({ "jobs": all }))?,
                Some(status) => replace(&mut shown, describe(status))?,
                None => replace(&mut shown, list(&all))?,
            }
            if !self.watch {
                return Ok(());
            }
            if let Some(Status { job, state, error, .. }) = status {
                match state {
                    State::Running => {}
                    State::Done => return Ok(()),
                    State::Failed => Err(Error::Failed { job, cause: error.unwrap_or_default() })?,
                    _ => Err(Error::Cancelled(job))?,
                }
            }
            std::thread::sleep(WATCH_INTERVAL);
        }
    }
}

/// On a terminal the new text takes the place of the old, and elsewhere it follows if it differs.
fn replace(shown: &mut String, text: String) -> Result<()> {
    if *shown == text {
        return Ok(());
    }
    let before = match shown.lines().count() {
        0 => String::new(),
        lines if std::io::stdout().is_terminal() => format!("\x1b[{lines}F\x1b[J"),
        _ => "\n".into(),
    };
    *shown = text;
    cli::print(before + shown)
}

fn rate(status: &Status) -> String {
    status.images_per_second.map_or("-".into(), |rate| format!("{rate:.1}"))
}

fn eta(status: &Status) -> String {
    let left = status.eta_seconds.filter(|_| status.state == State::Running);
    let left = left.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    left.map_or("-".into(), |left| HumanDuration(left).to_string())
}

fn describe(status: &Status) -> String {
    let Status { job, images, batches_total, batches_submitted, batches_done, .. } = status;
    let mut text = format!("Job       {job}\nState     {}\n", status.state.name());
    if let Some(error) = &status.error {
        let _ = writeln!(text, "Cause     {error}");
    }
    if let Some(store) = &status.store {
        let _ = writeln!(text, "Store     {store}");
    }
    let _ = write!(
        text,
        "Images    {images}\n\
         Batches   {batches_done} of {batches_total} done, {batches_submitted} submitted\n\
         Workers   {}\nRetries   {}\nWritten   {}\nImages/s  {}\nETA       {}\n\n",
        status.workers,
        status.retries,
        megabytes(status.bytes_written),
        rate(status),
        eta(status)
    );
    let rows = status.stages.iter().map(|stage| {
        let counts = [stage.queued, stage.running, stage.done, stage.failed];
        let cells =
            std::iter::once(stage.name.clone()).chain(counts.map(|count| count.to_string()));
        cells.chain([format!("{:.1}", stage.seconds)]).collect()
    });
    text + &table(&["Stage", "Queued", "Running", "Done", "Failed", "Seconds"], rows)
}

fn list(statuses: &[Status]) -> String {
    if statuses.is_empty() {
        return "There are no jobs.\n".into();
    }
    let rows = statuses.iter().map(|status| {
        let batches = format!("{}/{}", status.batches_done, status.batches_total);
        let (job, state) = (status.job.clone(), status.state.name().into());
        vec![job, state, batches, status.workers.to_string(), rate(status), eta(status)]
    });
    table(&["Job", "State", "Batches", "Workers", "Images/s", "ETA"], rows)
}

fn table(heads: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let heads = heads.iter().map(|&head| head.to_owned()).collect();
    let rows: Vec<Vec<String>> = std::iter::once(heads).chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate().map(|(i, cell)| format!("{cell:0$}  ", width(i)));
        cells.collect::<String>().trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
