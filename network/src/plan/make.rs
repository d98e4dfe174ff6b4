//! From a model, and perhaps some images, to a plan.

use super::stored::{Choices, Form, Network};
use super::{Code, Plan, PreparedModel, Secrets};
use crate::answer::{coarse, step};
use crate::compile::{Request, speed_up};
use crate::probes::{JUST_BELOW_ROUNDING, Probes};
use crate::version1::PaperSearch;
use crate::{BatchSize, Error, Model, PlanOptions, Result, Schedule};
use volley_model::{Recipe, Samples};

/// A plan suits images whose scores stay this far below its bound.
const ROOM: f64 = 8.0;
const MOST_IMAGES: usize = 1 << 15;

impl Plan {
    /// Plans `model` for images like those in `calibration`, which lie back to back. Without any,
    /// it assumes pixels from 0 to 1.
    pub fn new(model: &Model, schedule: Schedule, calibration: Option<&[f32]>) -> Result<Self> {
        Ok(Self::with_options(
            model,
            &PlanOptions { schedule, calibration, ..PlanOptions::default() },
        )?
        .0)
    }

    /// The plan without calibration, unless `sample` needs one and can be given one.
    pub fn for_images(model: &Model, schedule: Schedule, sample: &[f32]) -> Result<Self> {
        let options = PlanOptions { schedule, sample: Some(sample), ..PlanOptions::default() };
        Ok(Self::with_options(model, &options)?.0)
    }

    /// The plan, and the model ready to be encrypted under it.
    pub fn with_options(model: &Model, options: &PlanOptions<'_>) -> Result<(Self, PreparedModel)> {
        check(options)?;
        let calibrated =
            |images| attempt(model, options, Probes::calibrated(model, images)?, Some(images));
        let sample = match (options.calibration, options.sample) {
            (Some(images), _) => return calibrated(images),
            (None, Some(images)) if model.needs_calibration() => return calibrated(images),
            (None, None) => return attempt(model, options, Probes::assumed(model), None),
            (None, Some(images)) => images,
        };
        let usual = || attempt(model, options, Probes::assumed(model), None);
        match rayon::join(usual, || Probes::calibrated(model, sample)) {
            (Ok(usual), Ok(probes)) if usual.0.suits(&usual.1, &probes)? => Ok(usual),
            (usual, Ok(probes)) => attempt(model, options, probes, Some(sample))
                .or_else(|error| usual.map_err(|_| error)),
            // No plan holds these images. Encryption or decryption will name them.
            (usual, Err(_)) => usual,
        }
    }

    /// About how many times faster [`BatchSize::CheapestFor`] would be for so many images.
    pub fn speed_up_by_batch_size(&self, images: usize) -> Result<f64> {
        match self.code() {
            Code::Compiled(compiled) => speed_up(&compiled.design, images),
            Code::Version1(_) => Ok(1.0),
        }
    }

    /// Whether a plan made without these probes is good enough for them.
    fn suits(&self, model: &PreparedModel, probes: &Probes) -> Result<bool> {
        let precision = self.precision();
        Ok(precision.decimals > 2
            && precision.decimals + 1 >= probes.decimals()
            && probes.input_range.iter().all(|&end| self.admits(2.0 * end))
            && probes.largest_score() * ROOM <= precision.score_bound
            && self.error(model, probes)? <= step(precision.decimals) / JUST_BELOW_ROUNDING)
    }
}

fn check(options: &PlanOptions<'_>) -> Result<()> {
    let cause = match options.batch_size {
        BatchSize::Exactly(images) if !images.is_power_of_two() || images > MOST_IMAGES => {
            format!("a batch cannot have {images} images; use a power of two up to {MOST_IMAGES}, or auto")
        }
        _ if !(options.agreement > 0.0 && options.agreement <= 1.0) => {
            format!("an agreement of {} is no share; use a number such as 0.99", options.agreement)
        }
        size if options.schedule == Schedule::Paper && (options.has_public_weights || size != BatchSize::Usual) => {
            "the paper's schedule has encrypted weights and its own batch size; leave out --public-weights and --batch-size, or use --schedule fast".into()
        }
        _ => return Ok(()),
    };
    Err(Error::Unplannable(cause))
}

/// `images` are those that the probes were taken from.
fn attempt(
    model: &Model,
    options: &PlanOptions<'_>,
    probes: Probes,
    images: Option<&[f32]>,
) -> Result<(Plan, PreparedModel)> {
    if !probes.largest_score().is_finite() {
        return Err(probes.imprecise(f64::INFINITY));
    }
    let (choices, secrets) = match options.schedule {
        Schedule::Fast => compiled(model, options, probes, images)?,
        Schedule::Paper => papers(model, &probes)?,
    };
    let plan = Plan::from_choices(&choices)?;
    plan.check_memory(1)?;
    let prepared = PreparedModel { plan: plan.fingerprint(), secrets };
    Ok((plan, prepared))
}

fn compiled(
    model: &Model,
    options: &PlanOptions<'_>,
    mut probes: Probes,
    images: Option<&[f32]>,
) -> Result<(Choices, Secrets)> {
    // Ranges must hold for every image. The sizes of an exact network only steer its precision.
    let kept = probes.pixels(usize::MAX);
    let samples = Samples {
        images: images.filter(|_| model.needs_calibration()).unwrap_or(&kept),
        is_calibration: images.is_some(),
    };
    let fitted = Recipe::choose(model, &samples, options.agreement).map_err(Error::Unplannable)?;
    if fitted.recipe.needs_calibration() || fitted.blueprint.is_approximated() {
        probes.images.retain(|(image, _)| !fitted.leaves_range(image));
        probes.images.iter_mut().for_each(|(image, scores)| *scores = fitted.scores(image));
        if probes.images.is_empty() {
            return Err(Error::Unplannable("every trial image leaves the range that an activation was approximated on; give images like those that it was fitted to with --calibrate".into()));
        }
    }
    let PlanOptions { batch_size, has_public_weights, .. } = *options;
    let (built, precision, error) =
        Request { fitted: &fitted, probes: &probes, batch_size, has_public_weights }.search()?;
    let network = Network {
        design: built.compiled.design,
        recipe: fitted.recipe.clone(),
        epilogue: fitted.epilogue.clone(),
        bootstrap: built.bootstrap,
        known_within: precision.known_within,
        agreement: fitted.agreement,
    };
    let choices = Choices {
        form: Form::Network(Box::new(network)),
        parameters: built.parameters,
        output_function: model.output_function(),
        input_range: probes.input_range,
        input_hints: Some(model.input_hints()),
        score_bound: precision.score_bound,
        decimals: precision.decimals,
        probe_error: if probes.are_synthetic { coarse(error) } else { 0.0 },
    };
    Ok((choices, Secrets::Fitted(Box::new(fitted))))
}

fn papers(model: &Model, probes: &Probes) -> Result<(Choices, Secrets)> {
    let (trial, decimals) = PaperSearch::new(model)?.run(probes)?;
    let plain = trial.translation.plain_model(model)?;
    let probe_error = match probes.are_synthetic {
        true => trial.error,
        false => trial.translation.error(&plain, &Probes::synthetic(model))?,
    };
    let choices = Choices {
        form: Form::Circuit(Box::new(trial.translation.circuit)),
        parameters: trial.parameters,
        output_function: model.output_function(),
        input_range: probes.input_range,
        input_hints: Some(model.input_hints()),
        score_bound: trial.score_bound,
        decimals,
        probe_error: coarse(probe_error),
    };
    Ok((choices, Secrets::Version1(plain)))
}
