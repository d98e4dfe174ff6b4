//! The options that shape a plan. `plan`, `run` and the Python package share them.

use anyhow::{Context, Result};
use volley_network::{Model, Plan, Schedule};

use crate::images::{ImageArgs, ImageSet, most_samples};
use crate::input::Input;
use crate::plain_model::PlainModel;
use crate::signature::Signature;

#[derive(clap::Args)]
pub struct PlanningArgs {
    #[command(flatten)]
    pub model: PlainModel,

    /// `fast`, or `paper` for the algorithms as published
    #[arg(long, env = "VOLLEY_SCHEDULE", value_name = "NAME", default_value_t)]
    schedule: Schedule,

    /// Typical images, such as the training set, in any form that --images takes. They show how
    /// large the model's values get [default: those to classify]
    #[arg(long, env = "VOLLEY_CALIBRATE", value_name = "PATH")]
    pub calibrate: Option<Input>,
}

/// Images that lie back to back, for the planner to try the model on.
enum Sample {
    None,
    Calibration(Vec<f32>),
    /// Of the very images to classify. They shape the plan only if they need to.
    Own(Vec<f32>),
}

impl PlanningArgs {
    /// Plans ahead of any job. `options` say how to read the calibration images, and `--limit` how
    /// many to take.
    pub fn plan_ahead(&self, model: &Model, options: &ImageArgs) -> Result<Plan> {
        let most = options.kept(most_samples(model.input()));
        let sample = self.calibration(model, options, most)?;
        self.plan(model, sample.map_or(Sample::None, Sample::Calibration))
    }

    /// Plans for `images`, which were read with `options`.
    pub fn plan_for(&self, model: &Model, options: &ImageArgs, images: &ImageSet) -> Result<Plan> {
        let most = most_samples(model.input());
        let sample = self.calibration(model, options, most)?;
        self.plan(
            model,
            sample.map_or_else(|| Sample::Own(images.sample(most)), Sample::Calibration),
        )
    }

    fn calibration(
        &self,
        model: &Model,
        options: &ImageArgs,
        most: usize,
    ) -> Result<Option<Vec<f32>>> {
        let sample =
            |input| options.for_images(input).load_sample(&Signature::of_model(model), most);
        self.calibrate.clone().map(sample).transpose()
    }

    fn plan(&self, model: &Model, sample: Sample) -> Result<Plan> {
        let plan = match sample {
            Sample::None => Plan::new(model, self.schedule, None),
            Sample::Calibration(images) => Plan::new(model, self.schedule, Some(&images)),
            Sample::Own(images) => Plan::for_images(model, self.schedule, &images),
        };
        plan.with_context(|| format!("cannot plan {}", self.model.name()))
    }
}
