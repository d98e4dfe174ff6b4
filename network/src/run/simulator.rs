//! The very same program on plain slots.

use crate::program::Rehearsal;
use crate::{Error, Model, Plan, PreparedModel, Result};
use he_core::{Chain, Plain};

/// Evaluates a plan's slots, rotations and levels without encryption, and so without privacy.
///
/// It is exact, except that a plan with bootstraps gets the noise that encryption would add: their
/// error is large enough to change a prediction.
pub struct Simulator {
    plan: Plan,
    model: PreparedModel,
    rehearsal: Rehearsal,
}

impl Simulator {
    /// Refuses a model that the plan was not made for.
    pub fn new(plan: &Plan, model: &Model) -> Result<Self> {
        Self::prepared(plan, plan.prepare(model, None)?)
    }

    /// The same for a model that may have needed calibration.
    pub fn prepared(plan: &Plan, model: PreparedModel) -> Result<Self> {
        plan.secrets(&model)?;
        let plain: fn(Chain) -> Plain =
            if plan.bootstrap().is_some() { Plain::noisy } else { Plain::new };
        Ok(Self {
            plan: plan.clone(),
            model,
            rehearsal: Rehearsal::repeated(plain(plan.chain().clone())),
        })
    }

    /// The model that it evaluates.
    pub fn model(&self) -> &PreparedModel {
        &self.model
    }

    /// The raw scores of one batch, rounded and checked as decryption would.
    /// An overflow names batch 0.
    pub fn scores(&self, images: &[f32]) -> Result<Vec<Vec<f64>>> {
        self.scores_each(images)?
            .into_iter()
            .collect::<Option<_>>()
            .ok_or(Error::Overflow { batch: 0 })
    }

    /// The same, with `None` for each image that gets no answer.
    pub fn scores_each(&self, images: &[f32]) -> Result<Vec<Option<Vec<f64>>>> {
        let count = self.plan.count_images(images)?;
        Ok(self.plan.scores(&self.plan.rehearse(&self.rehearsal, &self.model, images)?, count))
    }
}
