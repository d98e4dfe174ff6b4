//! `volley approximate`.

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::Result;
use tracing::{info, warn};
use volley_network::Model;
use volley_network::approximate::{self, DEFAULT_DEGREE, Report};
use volley_worker::cli;

use super::print_json;
use crate::files;
use crate::images::ImageArgs;
use crate::signature::Signature;

const EXAMPLES: &str = "\
Example:
  volley approximate --model relu.onnx --images train.npy --limit 1000 --out polynomial.onnx
  volley run --model polynomial.onnx --images test.npy";

/// Below this share of equal predictions, fine-tuning is worth its trouble.
const GOOD_AGREEMENT: f64 = 0.98;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(mut_args(ImageArgs::hide_labels))]
#[command(mut_arg("images", |images| images.required(true).help(
    "Sample images, in any form that `run` reads. The fit holds on the range that they produce"
)))]
pub struct Args {
    /// The ONNX file with ReLU or other activations
    #[arg(long, env = "VOLLEY_MODEL", value_name = "FILE")]
    model: PathBuf,

    /// Of each polynomial, from 2 to 7. Lower is faster under encryption, and fits less well
    #[arg(long, env = "VOLLEY_DEGREE", value_name = "D", default_value_t = DEFAULT_DEGREE)]
    degree: usize,

    /// Where to write the new ONNX file
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: PathBuf,

    /// Print the fit as one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    images: ImageArgs,
}

impl Args {
    pub fn execute(self) -> Result<()> {
        files::check_output(&self.out, &[Some(&self.model), self.images.images.as_deref()])?;
        let model = Signature::of_model(&Model::load(&self.model)?);
        let pixels = self.images.load_sample(&model, self.images.kept(usize::MAX))?;
        let fitted = approximate::approximate(&self.model, &pixels, self.degree)?;
        files::write(&self.out, |out| Ok(out.write_all(&fitted.onnx)?))?;
        info!("wrote the model to {}", self.out.display());
        let report = &fitted.report;
        if (report.agreeing as f64) < GOOD_AGREEMENT * report.images as f64 {
            warn!("the fit changes many predictions. Fine-tune the model, as docs/models.md shows");
        }
        if self.json { print_json(report) } else { cli::print(describe(report)) }
    }
}

fn describe(report: &Report) -> String {
    let Report { degree, images, agreeing, largest_score_error, .. } = report;
    let mut text = String::new();
    for fit in &report.activations {
        let _ = writeln!(
            text,
            "{} ({}): degree {degree} on {:.3} to {:.3}, RMS error {:.4}",
            fit.operators, fit.node, fit.low, fit.high, fit.rms_error
        );
    }
    if report.activations.is_empty() {
        text += "The model has only polynomials already.\n";
    }
    let percent = 100.0 * *agreeing as f64 / *images as f64;
    text + &format!(
        "Agreement            {percent:.2}% ({agreeing} of {images} sample images as the original)\n\
         Largest score error  {largest_score_error:.4}\n"
    )
}
