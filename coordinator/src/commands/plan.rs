//! `volley plan`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tracing::info;
use volley_network::{Plan, Schedule};
use volley_worker::cli;

use super::{PlainModel, print_json, sample_pixels};
use crate::files;
use crate::images::ImageArgs;

const EXAMPLES: &str = "\
Examples:
  volley plan --model net.onnx
  volley plan --model net.onnx --calibrate train.npy --limit 1000 --out plan.json";

const CALIBRATE_HELP: &str = "Size the headroom from these images, in any form that \
    --images takes [default: for pixels from 0 to 1]";

#[derive(clap::Args)]
pub struct ScheduleArg {
    /// `fast`, or `paper` for the algorithms as published
    #[arg(long, env = "VOLLEY_SCHEDULE", value_name = "NAME", default_value_t)]
    pub schedule: Schedule,
}

// The image options describe the calibration images here. A variable that is meant for the job's
// images, as in a container that also submits them, must not choose or cut these.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_arg("images", |arg| arg.long("calibrate").env("VOLLEY_CALIBRATE").help(CALIBRATE_HELP)))]
#[command(mut_arg("limit", |limit| limit.env(None)))]
#[command(mut_arg("labels", |labels| labels.hide(true)))]
pub struct Args {
    #[command(flatten)]
    model: PlainModel,

    #[command(flatten)]
    schedule: ScheduleArg,

    /// Write the plan, which is public and holds no weights, for `volley keygen`
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: Option<PathBuf>,

    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    calibration: ImageArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        let calibration = self.calibration.images.as_deref();
        if let Some(out) = &self.out {
            files::check_output(out, &[self.model.model.as_deref(), calibration])?;
        }
        let model = self.model.load()?;
        let pixels = calibration.map(|_| sample_pixels(&self.calibration, model.input()));
        let plan = Plan::new(&model, self.schedule.schedule, pixels.transpose()?.as_deref())
            .with_context(|| format!("cannot plan {}", self.model.name()))?;

        if let Some(path) = &self.out {
            files::write(path, |out| Ok(out.write_all(plan.to_json().as_bytes())?))?;
            info!("wrote the plan to {}", path.display());
        }
        let summary = plan.summary();
        if self.json {
            return print_json(&summary);
        }
        cli::print(format!(
            "{}
",
            summary.to_string().trim_end()
        ))
    }
}
