//! What `status` shows, for Prometheus.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use volley_queue::{RedisBroker, State, Status};
use volley_worker::metrics::{self, Endpoints, Page};

/// Prometheus keeps the label `job` for its own use.
const JOB: &str = "volley_job";

/// Serves the latest look at Redis, so that scraping adds no load to it.
#[derive(Default)]
pub struct Exporter {
    pub broker: OnceLock<Arc<RedisBroker>>,
    statuses: Mutex<Vec<Status>>,
}

impl Exporter {
    pub fn statuses(&self) -> MutexGuard<'_, Vec<Status>> {
        self.statuses.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

type Figure = fn(&Status) -> Option<f64>;

const GAUGES: [(&str, &str, Figure); 4] = [
    ("volley_job_images", "Images in all of a job's batches.", |job| Some(job.images as f64)),
    ("volley_job_workers", "Workers heard from within their lease.", |job| {
        Some(job.workers as f64)
    }),
    ("volley_job_images_per_second", "The pace of the latest batches.", |job| {
        job.images_per_second
    }),
    ("volley_job_eta_seconds", "The time left at that pace.", |job| job.eta_seconds),
];

impl Endpoints for Exporter {
    fn metrics(&self) -> String {
        let (jobs, mut page) = (self.statuses(), Page::default());
        page.gauge("volley_up", "Whether Redis answers. If not, the other figures are stale.");
        page.sample(&[], u8::from(self.trouble().is_none()));
        let running = jobs.iter().filter(|job| job.state == State::Running);
        let backlog: usize = running.map(|job| job.batches_total - job.batches_done).sum();
        page.gauge("volley_backlog_batches", "Batches of running jobs that have no result yet.");
        page.sample(&[], backlog);
        describe_jobs(&mut page, &jobs);
        describe_stages(&mut page, &jobs);
        page.into_text()
    }

    fn trouble(&self) -> Option<&'static str> {
        metrics::trouble(self.broker.get().map(|broker| broker.traffic()))
    }
}

fn describe_jobs(page: &mut Page, jobs: &[Status]) {
    page.gauge("volley_job_state", "1 for the state that a job is in.");
    for job in jobs {
        for state in [State::Running, State::Done, State::Failed, State::Cancelled] {
            page.sample(&[(JOB, &job.job), ("state", state.name())], u8::from(job.state == state));
        }
    }
    page.gauge("volley_job_batches", "A job's batches. Those submitted include those done.");
    for job in jobs {
        let counts = [job.batches_total, job.batches_submitted, job.batches_done];
        for (state, count) in ["total", "submitted", "done"].into_iter().zip(counts) {
            page.sample(&[(JOB, &job.job), ("state", state)], count);
        }
    }
    for (name, help, figure) in GAUGES {
        page.gauge(name, help);
        for (job, value) in jobs.iter().filter_map(|job| Some((job, figure(job)?))) {
            page.sample(&[(JOB, &job.job)], value);
        }
    }
    page.counter(
        "volley_job_retries_total",
        "Tasks queued again after an error or an expired lease.",
    );
    for job in jobs {
        page.sample(&[(JOB, &job.job)], job.retries);
    }
    page.counter("volley_job_written_bytes_total", "Bytes of keys, model and ciphertexts stored.");
    for job in jobs {
        page.sample(&[(JOB, &job.job)], job.bytes_written);
    }
}

fn describe_stages(page: &mut Page, jobs: &[Status]) {
    let stages =
        || jobs.iter().flat_map(|job| job.stages.iter().map(|stage| (job.job.as_str(), stage)));
    page.gauge("volley_tasks", "A job's tasks, by stage and state.");
    for (job, stage) in stages() {
        let counts = [stage.queued, stage.running, stage.done, stage.failed];
        for (state, count) in ["queued", "running", "done", "failed"].into_iter().zip(counts) {
            page.sample(&[(JOB, job), ("stage", &stage.name), ("state", state)], count);
        }
    }
    page.counter("volley_stage_seconds_total", "Time spent computing a stage's finished tasks.");
    for (job, stage) in stages() {
        page.sample(&[(JOB, job), ("stage", &stage.name)], stage.seconds);
    }
}
