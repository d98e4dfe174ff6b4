//! `volley plan`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::Result;
use tracing::info;
use volley_network::Plan;
use volley_worker::cli;

use super::print_json;
use crate::calibration::Calibration;
use crate::files;
use crate::images::ImageArgs;
use crate::planning::PlanningArgs;

const EXAMPLES: &str = "\
Examples:
  volley plan --model net.onnx
  volley plan --model net.onnx --calibrate train.npy --limit 1000 --out plan.json";

const CALIBRATE_HELP: &str = "Typical images, such as the training set, in any form that `run` \
    reads. They show how large the model's values get [default: pixels from 0 to 1]";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, mut_args(Calibration::claim_option))]
#[command(mut_arg("calibrate", |calibrate| calibrate.help(CALIBRATE_HELP)))]
pub struct Args {
    #[command(flatten)]
    pub planning: PlanningArgs,

    /// How many images `--batch-size auto` plans for
    #[arg(long, env = "VOLLEY_EXPECTED_IMAGES", value_name = "N", default_value = "10000")]
    expected_images: NonZeroUsize,

    /// Write the plan, which is public and holds no weights, for `volley keygen`
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: Option<PathBuf>,

    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    images: ImageArgs,
}

impl Args {
    /// Makes the plan, and writes it if that is asked for.
    pub fn plan(&self) -> Result<Plan> {
        let PlanningArgs { model, calibration, .. } = &self.planning;
        if let Some(out) = &self.out {
            files::check_output(out, &[model.model.as_deref(), calibration.calibrate.as_deref()])?;
        }
        let plan =
            self.planning.plan_ahead(&model.load()?, &self.images, self.expected_images.get())?;
        if let Some(path) = &self.out {
            files::write_plan(path, &plan)?;
            info!("wrote the plan to {}", path.display());
        }
        Ok(plan)
    }

    pub fn execute(self) -> Result<()> {
        let plan = self.plan()?;
        let summary = plan.summary();
        if self.json {
            return print_json(&summary);
        }
        cli::print(format!("{}\n", summary.to_string().trim_end()))
    }
}
