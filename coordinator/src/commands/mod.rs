//! One module for each command, and the options that several share.

pub mod approximate;
pub mod cancel;
pub mod decrypt;
pub mod encrypt;
pub mod fetch;
pub mod keygen;
pub mod plan;
pub mod run;
pub mod status;
pub mod submit;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use serde::Serialize;
use tracing::warn;
use volley_network::{Model, Plan, Shape};
use volley_queue::Span;
use volley_worker::cli;

use crate::files;
use crate::images::{ImageArgs, ImageSet};
use crate::report::TaskSpan;
use crate::timing::StageTime;

static BUNDLED_MODEL: &[u8] = include_bytes!("../../assets/mnist.onnx");

#[derive(clap::Args)]
struct PlainModel {
    /// An ONNX file, or the paper's weights CSV [default: the bundled MNIST model]
    #[arg(long, env = "VOLLEY_MODEL", value_name = "FILE")]
    model: Option<PathBuf>,
}

impl PlainModel {
    fn load(&self) -> Result<Model> {
        let Some(path) = &self.model else { return Ok(Model::from_onnx(BUNDLED_MODEL)?) };
        ensure!(
            files::kind_of(path).is_none(),
            "{}: it is an encrypted file or a key. This command takes the ONNX file",
            files::unusable("model", path)
        );
        Ok(Model::load(path)?)
    }

    fn name(&self) -> String {
        self.model.as_ref().map_or("the bundled model".into(), |path| path.display().to_string())
    }
}

#[derive(clap::Args)]
struct JobName {
    /// The job's name
    #[arg(long, env = "VOLLEY_JOB", value_name = "NAME", value_parser = cli::job_name)]
    job: String,
}

fn print_json(value: &impl Serialize) -> Result<()> {
    cli::print(serde_json::to_string(value)? + "\n")
}

/// The time of each of the workers' stages, and the timeline of their claims.
fn workers_time(plan: &Plan, spans: &[Span]) -> (Vec<StageTime>, Vec<TaskSpan>) {
    let (mut times, mut timeline) = (Vec::new(), Vec::new());
    for (index, stage) in plan.stages().into_iter().enumerate() {
        let mut parts = Vec::new();
        for span in spans.iter().filter(|span| span.stage == index) {
            let (start, end) = (span.start_us as f64 / 1e6, span.end_us as f64 / 1e6);
            parts.push(start..end);
            // A claim's tasks are computed together, so each is drawn as an equal share of it.
            let tasks = span.tasks.min(stage.tasks);
            let at = |task: usize| start + (end - start) * task as f64 / tasks as f64;
            timeline.extend((0..tasks).map(|task| TaskSpan {
                worker: span.worker.clone(),
                stage: stage.name.clone(),
                start: at(task),
                end: at(task + 1),
            }));
        }
        times.push(StageTime::of_parts(&stage.name, parts));
    }
    (times, timeline)
}

fn stage_seconds(stages: &[StageTime]) -> Vec<(String, f64)> {
    stages.iter().map(|stage| (stage.name.clone(), stage.wall_seconds)).collect()
}

/// All the pixels of images whose labels do not matter.
fn sample_pixels(images: &ImageArgs, shape: Shape) -> Result<Vec<f32>> {
    let images =
        load_images(&ImageArgs { labels: Some("none".into()), ..images.clone() }, shape, 0)?;
    Ok(images.pixels(0..images.len()))
}

fn load_images(args: &ImageArgs, shape: Shape, outputs: usize) -> Result<ImageSet> {
    if let Some(path) = args.images.as_deref().filter(|path| files::kind_of(path).is_some()) {
        let failure = files::unusable("images", path);
        bail!("{failure}: it is an encrypted file or a key, and plain images are needed here");
    }
    args.load(shape, outputs)
}

/// Says so now, since an overflow shows only once the whole job has run.
fn warn_of_range(plan: &Plan, images: &ImageSet) {
    let [low, high] = plan.input_range();
    // A plan has headroom, so a pixel just past its range is no cause for alarm.
    let margin = (high - low) / 4.0;
    let is_outside = |image: &usize| {
        let pixels = images.pixels(*image..image + 1);
        pixels.into_iter().any(|pixel| !(low - margin..=high + margin).contains(&pixel))
    };
    if let Some(image) = (0..images.len()).find(is_outside) {
        warn!(
            "image {image} is the first with pixels well outside {low} to {high}, which the plan was \
             made for. If its batch overflows, check --pixel-max, or plan with --calibrate"
        );
    }
}
