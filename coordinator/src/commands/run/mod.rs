//! `volley run`: every role in one process, with the workers inside it or on Redis.

mod local;
mod remote;
mod session;
mod wild;

use std::fmt::Write;

use anyhow::{Context, Result};
use serde::Serialize;
use tracing::{info, warn};
use volley_network::{Schedule, Simd, Simulator, product_time, transform_totals};
use volley_worker::cli::{self, FirstContact, RedisArgs};

use super::{stage_seconds, trade_offs};
use crate::answers::Summary;
use crate::images::ImageArgs;
use crate::job::WindowArgs;
use crate::output::OutputArgs;
use crate::planning::PlanningArgs;
use crate::report::Report;
use crate::signature::Signature;
use crate::timing::{self, StageTime, Timings};
use crate::{interrupt, scale_check};
use session::Session;

const EXAMPLES: &str = "\
Examples:
  volley run                                    the MNIST test set, with the bundled model
  volley run --limit 320 --report report.html
  volley run --model net.onnx --images x.npy --labels y.npy --out predictions.csv
  volley run --images scans/ --resize --invert
  volley run --model net.onnx --images photos/ --mean 0.5 --std 0.25 --classes names.txt
  volley run --model net.onnx --images x.npy --simulate
  volley run --redis redis://localhost          with volley-worker doing the evaluation";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_arg("redis", |url| url.required(false)))]
pub struct Args {
    #[command(flatten)]
    pub planning: PlanningArgs,

    /// Evaluate the same plan on plain numbers: no keys, no encryption and no Redis
    #[arg(long)]
    simulate: bool,

    #[command(flatten)]
    pub images: ImageArgs,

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
pub struct RunSummary {
    #[serde(flatten)]
    answers: Summary,
    tasks: usize,
    schedule: Schedule,
    batch_size: usize,
    public_weights: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration_agreement: Option<f64>,
    #[serde(skip)]
    trade_offs: Vec<(&'static str, String)>,
    simulated: bool,
    threads: usize,
    simd: &'static str,
    wall_seconds: f64,
    cpu_seconds: f64,
    stages: Vec<StageTime>,
    transforms: u64,
    transform_seconds: f64,
    product_seconds: f64,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let (report, summary) = self.run()?;
        self.output.conclude(&report, &summary, summary.text())
    }

    pub fn run(&self) -> Result<(Report, RunSummary)> {
        let mut timings = Timings::start();
        let PlanningArgs { model, calibration, .. } = &self.planning;
        let planned_from = [model.model.as_deref(), calibration.calibrate.as_deref()];
        self.output.check(&[&self.images.inputs()[..], &planned_from].concat())?;
        if self.job.is_some() && !self.redis.is_given() {
            warn!("--job does nothing without --redis");
        }
        if self.redis.has_store() && !self.redis.is_given() {
            warn!("--store does nothing without --redis");
        }
        let (model, signature, images) = timings.alone("read", || {
            let model = self.planning.model.load()?;
            let signature = self.images.name_classes(Signature::of_model(&model))?;
            let images = self.images.load(&signature)?;
            scale_check::against_labels(&model, &images).with_context(|| self.images.failure())?;
            anyhow::Ok((model, signature, images))
        })?;
        let (plan, prepared) =
            timings.alone("plan", || self.planning.plan_for(&model, &self.images, &images))?;
        scale_check::against_plan(&plan, &images).with_context(|| self.images.failure())?;

        let simulator;
        let (prepared, simulator) = match self.simulate {
            true => {
                simulator = Simulator::prepared(&plan, prepared)?;
                (simulator.model(), Some(&simulator))
            }
            false => (&prepared, None),
        };
        let mut session = Session::new(&plan, &model, prepared, &images, &signature, timings);
        self.evaluate(&mut session, simulator)?;
        let summary = self.summary(&session)?;
        let Session { answers, timings, timeline, .. } = session;
        let mode =
            if self.simulate { "Simulated, not encrypted" } else { "CKKS, 128-bit security" };
        let mut facts = vec![
            ("Model", self.planning.model.name()),
            ("Schedule", plan.schedule().to_string()),
            ("Encryption", mode.into()),
            ("Time", format!("{:.1} s", timings.wall_seconds())),
        ];
        facts.extend(trade_offs(&plan));
        let stage_seconds = stage_seconds(&timings.stages);
        let report =
            Report { answers, images: Some(images), facts, stage_seconds, tasks: timeline };
        self.output.write(&report)?;
        Ok((report, summary))
    }

    fn evaluate(&self, session: &mut Session, simulator: Option<&Simulator>) -> Result<()> {
        if let Some(simulator) = simulator {
            info!("simulating on plain numbers: nothing is encrypted");
            session.simulate(simulator)
        } else if self.redis.is_given() {
            let broker = self.redis.connect(FirstContact::Soon, interrupt::flag())?;
            let random = || format!("run-{:08x}", rand::random::<u32>());
            remote::run(session, &broker, &self.job.clone().unwrap_or_else(random), self.window)
        } else {
            session.plan.check_memory(rayon::current_num_threads())?;
            local::run(session)
        }
    }

    fn summary(&self, session: &Session) -> Result<RunSummary> {
        let Session { plan, answers, timings, .. } = session;
        let (transforms, transform_time) = transform_totals();
        let batch_tasks: usize = plan.stages().iter().map(|stage| stage.tasks).sum();
        Ok(RunSummary {
            answers: answers.summary(),
            tasks: batch_tasks * session.batching.batches(),
            schedule: plan.schedule(),
            batch_size: plan.batch_size(),
            public_weights: plan.has_public_weights(),
            calibration_agreement: plan.agreement(),
            trade_offs: trade_offs(plan),
            simulated: self.simulate,
            threads: rayon::current_num_threads(),
            simd: Simd::chosen()?.name(),
            wall_seconds: timings.wall_seconds(),
            cpu_seconds: timing::cpu_seconds(),
            stages: timings.stages.clone(),
            transforms,
            transform_seconds: transform_time.as_secs_f64(),
            product_seconds: product_time().as_secs_f64(),
        })
    }
}

impl RunSummary {
    pub fn text(&self) -> String {
        let Self { tasks, wall_seconds, threads, simd, .. } = self;
        let mut text = self.answers.text();
        for (name, value) in &self.trade_offs {
            let _ = writeln!(text, "{name:21}{value}");
        }
        let rate = self.answers.images as f64 / wall_seconds;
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
