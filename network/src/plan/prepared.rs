//! A model's numbers as a plan wants them. Only the model's provider has these.

use super::{Code, Plan};
use crate::answer::step;
use crate::probes::Probes;
use crate::program::Rehearsal;
use crate::version1::PlainModel;
use crate::{Error, Model, Result};
use volley_model::Fitted;

/// A retrained model may lose so many times the precision that the planned one did.
const WORSE_BY: f64 = 4.0;

/// A model in the clear, folded and approximated for one plan. It has no `Debug`.
pub struct PreparedModel {
    pub(super) plan: [u8; 16],
    pub(super) secrets: Secrets,
}

pub(crate) enum Secrets {
    Fitted(Box<Fitted>),
    Version1(PlainModel),
}

impl PreparedModel {
    /// Whether an image would leave the range of an approximated activation. It then gets no
    /// answer, and as a rule neither does the rest of its batch.
    pub fn leaves_range(&self, image: &[f32]) -> bool {
        matches!(&self.secrets, Secrets::Fitted(it) if it.blueprint.is_approximated() && it.leaves_range(image))
    }

    /// What its user should know, such as that there were few calibration images.
    pub fn warnings(&self) -> &[String] {
        match &self.secrets {
            Secrets::Fitted(fitted) => &fitted.warnings,
            Secrets::Version1(_) => &[],
        }
    }
}

impl Plan {
    /// Readies `model` for this plan. One that is approximated needs the plan's `calibration` again:
    /// what was fitted to those images is secret, and so is not in the plan.
    ///
    /// It refuses a model of another architecture, or one whose weights would lose their precision.
    pub fn prepare(&self, model: &Model, calibration: Option<&[f32]>) -> Result<PreparedModel> {
        let other = |cause: &str| Err(Error::OtherModel(cause.into()));
        if model.input() != self.input() || model.output_function() != self.output_function() {
            return other("its input or its last layer differs");
        }
        let secrets = match (self.code(), self.network()) {
            (Code::Version1(translation), _) => Secrets::Version1(translation.plain_model(model)?),
            (_, Some(network)) if network.recipe.needs_calibration() && calibration.is_none() => {
                return Err(Error::Input(
                    "the plan approximates this network's activations, and their fit is too secret \
                     to be stored in it; give the same images with --calibrate as for `volley plan`"
                        .into(),
                ));
            }
            (_, Some(network)) => {
                let fitted = network.recipe.fit(model, calibration).map_err(Error::OtherModel)?;
                if fitted.blueprint != network.design.blueprint
                    || fitted.epilogue != network.epilogue
                {
                    return other("its layers have other kinds or sizes");
                }
                Secrets::Fitted(Box::new(fitted))
            }
            (Code::Compiled(_), None) => return other("the plan holds no network"),
        };
        let prepared = PreparedModel { plan: self.fingerprint(), secrets };
        // A plan for real images has no error on made-up ones to compare with.
        if self.0.choices.probe_error > 0.0 && self.agreement().is_none() {
            let error = self.error(&prepared, &Probes::synthetic(model))?;
            if error.min(1e30)
                > step(self.0.choices.decimals).max(WORSE_BY * self.0.choices.probe_error)
            {
                return other(&format!(
                    "these weights are of other sizes, and scores would be off by {error:.0e}"
                ));
            }
        }
        Ok(prepared)
    }

    /// Refuses what was prepared for another plan.
    pub(crate) fn secrets<'a>(&self, model: &'a PreparedModel) -> Result<&'a Secrets> {
        match model.plan == self.fingerprint() {
            true => Ok(&model.secrets),
            false => Err(mismatch()),
        }
    }

    /// The slots of one batch's result, on plain numbers.
    pub(crate) fn rehearse(
        &self,
        rehearsal: &Rehearsal,
        model: &PreparedModel,
        pixels: &[f32],
    ) -> Result<Vec<Vec<f64>>> {
        match (self.code(), self.secrets(model)?) {
            (Code::Compiled(compiled), Secrets::Fitted(fitted)) => compiled.rehearse(
                rehearsal,
                (self.parameters(), self.bootstrap()),
                &fitted.weights,
                pixels,
            ),
            (Code::Version1(translation), Secrets::Version1(plain)) => {
                translation.rehearse(rehearsal, plain, pixels)
            }
            _ => Err(mismatch()),
        }
    }

    /// The largest error that noise would cause on the probes.
    pub(super) fn error(&self, model: &PreparedModel, probes: &Probes) -> Result<f64> {
        match (self.code(), self.secrets(model)?) {
            (Code::Compiled(compiled), Secrets::Fitted(fitted)) => {
                Ok(compiled.errors((self.parameters(), self.bootstrap()), fitted, probes)?.score)
            }
            (Code::Version1(translation), Secrets::Version1(plain)) => {
                translation.error(plain, probes)
            }
            _ => Err(mismatch()),
        }
    }

    /// The slots of one ciphertext of the encrypted model, numbered as by `stored_model`.
    pub(crate) fn model_slots(&self, model: &PreparedModel, index: usize) -> Result<Vec<f64>> {
        match (self.code(), self.secrets(model)?) {
            (Code::Compiled(compiled), Secrets::Fitted(fitted)) => {
                Ok(compiled.constant_slots(index, Some(&fitted.weights)))
            }
            (Code::Version1(translation), Secrets::Version1(plain)) => {
                Ok(translation.stored_slots(plain, index))
            }
            _ => Err(mismatch()),
        }
    }
}

fn mismatch() -> Error {
    Error::OtherModel("it was prepared for another plan".into())
}
