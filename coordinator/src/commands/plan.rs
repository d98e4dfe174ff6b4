//! `volley plan`.

use std::path::PathBuf;

use anyhow::Result;
use tracing::info;
use volley_network::Plan;
use volley_worker::cli;

use super::print_json;
use crate::files;
use crate::images::ImageArgs;
use crate::planning::PlanningArgs;

const EXAMPLES: &str = "\
Examples:
  volley plan --model net.onnx
  volley plan --model net.onnx --calibrate train.npy --limit 1000 --out plan.json";

const CALIBRATE_HELP: &str = "Typical images, such as the training set, in any form that `run` \
    reads. They show how large the model's values get [default: pixels from 0 to 1]";
const LIMIT_HELP: &str = "Calibrate on only N images, taken from all over the file";

// The image options describe the calibration images here. A variable that is meant for the job's
// images, as in a container that also submits them, must not choose or cut these.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args(ImageArgs::hide_labels))]
#[command(mut_arg("calibrate", |calibrate| calibrate.help(CALIBRATE_HELP)))]
#[command(mut_arg("images", |images| images.env(None).hide(true).conflicts_with("calibrate")))]
#[command(mut_arg("limit", |limit| limit.env(None).help(LIMIT_HELP)))]
pub struct Args {
    #[command(flatten)]
    pub planning: PlanningArgs,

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
    /// Makes the plan, and writes it if that is asked for.
    pub fn plan(&mut self) -> Result<Plan> {
        let PlanningArgs { model, calibrate, .. } = &mut self.planning;
        *calibrate = calibrate.take().or(self.calibration.images.take());
        if let Some(out) = &self.out {
            files::check_output(out, &[model.model.as_deref(), calibrate.as_deref()])?;
        }
        let plan = self.planning.plan_ahead(&self.planning.model.load()?, &self.calibration)?;
        if let Some(path) = &self.out {
            files::write_plan(path, &plan)?;
            info!("wrote the plan to {}", path.display());
        }
        Ok(plan)
    }

    pub fn execute(mut self) -> Result<()> {
        let plan = self.plan()?;
        let summary = plan.summary();
        if self.json {
            return print_json(&summary);
        }
        cli::print(format!("{}\n", summary.to_string().trim_end()))
    }
}
