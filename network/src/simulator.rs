//! The very same circuit on plain slots: exactly, or with the noise that encryption would add.

use crate::circuit::{Circuit, PlainWeights, WeightId};
use crate::plan::Trace;
use crate::{Error, Model, Plan, Result, scores};
use he_core::{Backend, Chain, Plain};
use rayon::prelude::*;
use std::collections::BTreeMap;
use volley_model::sequential::Sequential;

/// Evaluates a plan's slots, rotations and levels without encryption, and so without privacy.
pub struct Simulator {
    plan: Plan,
    rehearsal: Rehearsal,
}

impl Simulator {
    /// Refuses a model that the plan was not made for.
    pub fn new(plan: &Plan, model: &Model) -> Result<Self> {
        let model = &model.sequential().map_err(Error::OtherModel)?;
        let plain = Plain::new(plan.chain().clone());
        let rehearsal = Rehearsal::new(plain, plan.circuit(), plan.trace(), model)?;
        Ok(Self { plan: plan.clone(), rehearsal })
    }

    /// The raw scores of one batch, rounded and checked as decryption would.
    /// An overflow names batch 0.
    pub fn scores(&self, images: &[f32]) -> Result<Vec<Vec<f64>>> {
        let count = self.plan.layout().count(images, self.plan.chain().slots())?;
        scores::checked(&self.plan, &self.rehearsal.slots(images)?, 0, count)
    }
}

pub(crate) struct Rehearsal {
    plain: Plain,
    circuit: Circuit,
    top: usize,
    weights: PlainWeights,
    /// Of each weight once unpacked.
    noise: BTreeMap<WeightId, f64>,
}

impl Rehearsal {
    pub fn new(plain: Plain, circuit: &Circuit, trace: &Trace, model: &Sequential) -> Result<Self> {
        let chain: &Chain = plain.chain();
        let weights = circuit.plain_weights(model, chain.slots())?;
        let noise = trace.packs.par_iter().flat_map_iter(|pack| {
            let noise = pack.noise(&weights, chain);
            pack.chambers.iter().map(move |chamber| (chamber.id, noise))
        });
        let noise = noise.collect();
        Ok(Self { plain, circuit: circuit.clone(), top: trace.top(), weights, noise })
    }

    /// All slots of the result of one batch.
    pub fn slots(&self, images: &[f32]) -> Result<Vec<f64>> {
        let (plain, chain, layout) = (&self.plain, self.plain.chain(), self.circuit.layout());
        let weights = |id, level, scale| {
            let mut values = (self.weights)(id);
            if self.circuit.repeats_a_row(id) {
                values.resize(layout.row_width, 0.0);
                values = values.repeat(chain.slots() / layout.row_width);
            }
            plain.encrypt_at(&values, level, scale, self.noise[&id])
        };
        let channels = (0..layout.input.channels).map(|channel| {
            let values = layout.channel(images, channel);
            plain.encrypt_at(&values, self.top, chain.scale(), Plain::FRESH_NOISE)
        });
        let channels = channels.collect::<he_core::Result<_>>()?;
        Ok(self.circuit.evaluate_batch(plain, &weights, channels, |_| ())?.values().to_vec())
    }
}
