//! `volley run`: every role in one process, with the workers inside it or on Redis.

mod local;
mod remote;
mod session;

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Serialize;
use tracing::{info, warn};
use volley_network::{Model, Plan, Schedule, Simd, transform_totals};
use volley_worker::cli::{self, FirstContact, RedisArgs};

use super::plan::ScheduleArg;
use super::{PlainModel, load_images, print_json, sample_pixels, stage_seconds, warn_of_range};
use crate::answers::{Answers, OutputArgs, Summary};
use crate::images::{ImageArgs, ImageSet};
use crate::interrupt;
use crate::job::WindowArgs;
use crate::report::Report;
use crate::timing::{self, StageTime, Timings};
use session::Session;

const EXAMPLES: &str = "\
Examples:
  volley run                                    the MNIST test set, with the bundled model
  volley run --limit 320 --report report.html
  volley run --model net.onnx --images x.npy --labels y.npy --out predictions.csv
  volley run --images scans/ --resize --invert
  volley run --model net.onnx --images x.npy --simulate
  volley run --redis redis://localhost          with volley-worker doing the evaluation";

/// The most that the planner looks at, evenly spread over the images.
const SAMPLED_IMAGES: usize = 10_000;
const SAMPLED_PIXELS: usize = 16 << 20;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("redis", |url| url.required(false)))]
pub struct Args {
    #[command(flatten)]
    model: PlainModel,

    #[command(flatten)]
    schedule: ScheduleArg,

    /// Size the headroom from these images [default: from those to classify]
    #[arg(long, env = "VOLLEY_CALIBRATE", value_name = "PATH")]
    calibrate: Option<PathBuf>,

    /// Evaluate the same plan on plain numbers: no keys, no encryption and no Redis
    #[arg(long)]
    simulate: bool,

    #[command(flatten)]
    images: ImageArgs,

    #[command(flatten)]
    output: OutputArgs,

    #[command(flatten)]
    redis: RedisArgs,

    /// The job's name on Redis [default: a random one]
    #[arg(long, env = "VOLLEY_JOB", value_name = "NAME", value_parser = cli::job_name)]
    job: Option<String>,

    #[command(flatten)]
    window: WindowArgs,
}

#[derive(Serialize)]
struct RunSummary {
    #[serde(flatten)]
    answers: Summary,
    tasks: usize,
    schedule: Schedule,
    simulated: bool,
    threads: usize,
    simd: &'static str,
    wall_seconds: f64,
    cpu_seconds: f64,
    stages: Vec<StageTime>,
    transforms: u64,
    transform_seconds: f64,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let mut timings = Timings::start();
        let ImageArgs { images, labels, .. } = &self.images;
        let inputs = [&self.model.model, images, labels, &self.calibrate];
        self.output.check(&inputs.map(Option::as_deref))?;
        if self.job.is_some() && !self.redis.is_given() {
            warn!("--job does nothing without --redis");
        }
        let (model, images) = timings.alone("read", || {
            let model = self.model.load()?;
            let images = load_images(&self.images, model.input(), model.outputs())?;
            anyhow::Ok((model, images))
        })?;
        let plan = timings.alone("plan", || self.plan(&model, &images))?;

        let answers = Answers::new(&plan, images.len(), self.output.wants_report());
        let mut session = Session::new(&plan, &model, &images, answers, timings);
        if self.simulate {
            info!("simulating on plain numbers: nothing is encrypted");
            session.simulate()?;
        } else if self.redis.is_given() {
            let broker = self.redis.connect(FirstContact::Soon, interrupt::flag())?;
            let random = || format!("run-{:08x}", rand::random::<u32>());
            remote::run(
                &mut session,
                &broker,
                &self.job.clone().unwrap_or_else(random),
                self.window,
            )?;
        } else {
            plan.check_memory(rayon::current_num_threads())?;
            local::run(&mut session)?;
        }
        session.answers.check()?;
        self.conclude(&session)
    }

    fn plan(&self, model: &Model, images: &ImageSet) -> Result<Plan> {
        let schedule = self.schedule.schedule;
        let plan = if self.calibrate.is_some() {
            let args =
                ImageArgs { images: self.calibrate.clone(), limit: None, ..self.images.clone() };
            Plan::new(model, schedule, Some(&sample_pixels(&args, model.input())?))
        } else {
            let most = (SAMPLED_PIXELS / model.input().size()).clamp(1, SAMPLED_IMAGES);
            let sampled = (0..images.len()).step_by(images.len().div_ceil(most));
            let sample: Vec<_> =
                sampled.flat_map(|image| images.pixels(image..image + 1)).collect();
            Plan::for_images(model, schedule, &sample)
        };
        let plan = plan.with_context(|| format!("cannot plan {}", self.model.name()))?;
        warn_of_range(&plan, images);
        Ok(plan)
    }

    fn conclude(&self, session: &Session) -> Result<()> {
        let Session { plan, images, answers, timings, .. } = session;
        let mode =
            if self.simulate { "Simulated, not encrypted" } else { "CKKS, 128-bit security" };
        let facts = [
            ("Model", self.model.name()),
            ("Schedule", plan.schedule().to_string()),
            ("Encryption", mode.into()),
            ("Time", format!("{:.1} s", timings.wall_seconds())),
        ];
        self.output.write(&Report {
            labels: images.labels(),
            images: Some(images),
            facts: &facts,
            stage_seconds: &stage_seconds(&timings.stages),
            tasks: &session.timeline,
            ..answers.report(images.names())
        })?;

        let (transforms, transform_time) = transform_totals();
        let batch_tasks: usize = plan.stages().iter().map(|stage| stage.tasks).sum();
        let summary = RunSummary {
            answers: answers.summary(images.labels()),
            tasks: batch_tasks * session.batching.batches(),
            schedule: plan.schedule(),
            simulated: self.simulate,
            threads: rayon::current_num_threads(),
            simd: Simd::chosen()?.name(),
            wall_seconds: timings.wall_seconds(),
            cpu_seconds: timing::cpu_seconds(),
            stages: timings.stages.clone(),
            transforms,
            transform_seconds: transform_time.as_secs_f64(),
        };
        if self.output.json { print_json(&summary) } else { cli::print(summary.text(images.len())) }
    }
}

impl RunSummary {
    fn text(&self, images: usize) -> String {
        let Self { tasks, wall_seconds, threads, simd, .. } = self;
        let mut text = self.answers.text();
        let rate = images as f64 / wall_seconds;
        let _ = write!(
            text,
            "Tasks                {tasks}\n\
             Time                 {wall_seconds:.1} s, {rate:.1} images a second\n\
             Threads              {threads} ({simd})\n\n\
             Stage                  Wall s    CPU s\n"
        );
        for StageTime { name, wall_seconds, cpu_seconds } in &self.stages {
            let _ = writeln!(text, "{name:20} {wall_seconds:8.2} {cpu_seconds:8.2}");
        }
        text
    }
}
