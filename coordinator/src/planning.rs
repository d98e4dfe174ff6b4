//! The options that shape a plan. `plan`, `run` and the Python package share them.

use anyhow::{Context, Result};
use tracing::{info, warn};
use volley_network::{BatchSize, Model, Plan, PlanOptions, PreparedModel, Schedule};

use crate::calibration::Calibration;
use crate::images::{ImageArgs, ImageSet, most_samples};
use crate::plain_model::PlainModel;

/// From so many images on, a faster batch size is worth a look.
const MANY_IMAGES: usize = 2000;
const WORTHWHILE_SPEED_UP: f64 = 1.5;

#[derive(clap::Args)]
pub struct PlanningArgs {
    #[command(flatten)]
    pub model: PlainModel,

    #[command(flatten)]
    pub calibration: Calibration,

    /// `fast`, or `paper` for the algorithms as published
    #[arg(long, env = "VOLLEY_SCHEDULE", value_name = "NAME", default_value_t)]
    schedule: Schedule,

    /// The images that are encrypted together: a power of two, or `auto` for the fastest. More are
    /// cheaper each, and take more memory [default: usually 32]
    #[arg(long, env = "VOLLEY_BATCH_SIZE", value_name = "N|auto", value_parser = parse_batch_size)]
    batch_size: Option<BatchChoice>,

    /// Let the workers read the weights, which is faster. The images stay encrypted
    #[arg(long, env = "VOLLEY_PUBLIC_WEIGHTS", value_parser = clap::builder::BoolishValueParser::new())]
    public_weights: bool,

    /// The share of the model's predictions to keep where ReLU or the like is approximated.
    /// More is slower
    #[arg(long, env = "VOLLEY_AGREEMENT", value_name = "SHARE", value_parser = parse_share)]
    #[arg(default_value_t = PlanOptions::default().agreement)]
    agreement: f64,
}

#[derive(Clone, Copy)]
enum BatchChoice {
    Auto,
    Exactly(usize),
}

fn parse_batch_size(text: &str) -> Result<BatchChoice, &'static str> {
    match text.parse::<usize>() {
        Ok(images) if images.is_power_of_two() => Ok(BatchChoice::Exactly(images)),
        _ if text.eq_ignore_ascii_case("auto") => Ok(BatchChoice::Auto),
        _ => Err("expected a power of two, such as 32 or 1024, or auto"),
    }
}

fn parse_share(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |percent| (percent, 100.0));
    let share = number.parse::<f64>().map(|number| number / whole);
    let share = share.ok().filter(|&share| share > 0.0 && share <= 1.0);
    share.ok_or("expected a share up to 1, such as 0.99 or 99%")
}

impl PlanningArgs {
    /// Plans ahead of a job of about `images` images. `options` say how to read the calibration's.
    pub fn plan_ahead(&self, model: &Model, options: &ImageArgs, images: usize) -> Result<Plan> {
        let calibration = self.calibration.load_limited(model, options)?;
        Ok(self.plan(model, calibration.as_deref(), None, images)?.0)
    }

    /// Plans for `images`, which were read with `options`.
    pub fn plan_for(
        &self,
        model: &Model,
        options: &ImageArgs,
        images: &ImageSet,
    ) -> Result<(Plan, PreparedModel)> {
        let calibration = self.calibration.load(model, options)?;
        let sample = calibration.is_none().then(|| images.sample(most_samples(model.input())));
        let (plan, prepared) =
            self.plan(model, calibration.as_deref(), sample.as_deref(), images.len())?;
        if self.batch_size.is_none()
            && images.len() >= MANY_IMAGES
            && let Ok(speed_up @ WORTHWHILE_SPEED_UP..) = plan.speed_up_by_batch_size(images.len())
        {
            info!("--batch-size auto would be about {speed_up:.1} times as fast, in more memory");
        }
        Ok((plan, prepared))
    }

    fn plan(
        &self,
        model: &Model,
        calibration: Option<&[f32]>,
        sample: Option<&[f32]>,
        images: usize,
    ) -> Result<(Plan, PreparedModel)> {
        let mut options = PlanOptions::default();
        options.schedule = self.schedule;
        options.calibration = calibration;
        options.sample = sample;
        options.batch_size = match self.batch_size {
            None => BatchSize::Usual,
            Some(BatchChoice::Exactly(size)) => BatchSize::Exactly(size),
            Some(BatchChoice::Auto) => BatchSize::CheapestFor(images),
        };
        options.has_public_weights = self.public_weights;
        options.agreement = self.agreement;
        if model.needs_calibration() && calibration.or(sample).is_some() {
            info!("fitting polynomials to the model's activations");
        }
        let (plan, prepared) = Plan::with_options(model, &options)
            .with_context(|| format!("cannot plan {}", self.model.name()))?;
        prepared.warnings().iter().for_each(|warning| warn!("{warning}"));
        Ok((plan, prepared))
    }
}
