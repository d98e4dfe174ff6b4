//! The plan: everything public about one network's encrypted evaluation. It holds no weight.

mod memory;
mod probes;
mod search;
mod stored;
mod summary;
mod trace;

use crate::circuit::Circuit;
use crate::layout::Layout;
use crate::{Error, Model, OutputFunction, Result, Schedule, Shape, Stage};
use he_core::{Chain, Parameters};
pub(crate) use memory::Bytes;
pub use memory::available_memory;
use probes::Probes;
use serde::{Deserialize, Serialize};
use std::sync::Arc;
pub use summary::Summary;
pub(crate) use trace::Trace;

/// Layouts, levels, rotations, stages and security parameters. It is cheap to clone.
#[derive(Clone)]
pub struct Plan(Arc<Checked>);

struct Checked {
    choices: Choices,
    trace: Trace,
    json: String,
    fingerprint: [u8; 16],
}

/// What the planner decided. All else derives from it.
#[derive(Clone, Serialize, Deserialize)]
struct Choices {
    circuit: Circuit,
    parameters: Parameters,
    output_function: OutputFunction,
    input_range: [f32; 2],
    /// A score beyond this counts as an overflow.
    score_bound: f64,
    decimals: u32,
    /// What the model loses on the synthetic probes, to compare a retrained one with.
    probe_error: f64,
}

impl Plan {
    /// Plans `model` for images like those in `calibration`, which lie back to back. Without any,
    /// it assumes pixels from 0 to 1.
    pub fn new(model: &Model, schedule: Schedule, calibration: Option<&[f32]>) -> Result<Self> {
        let model = &model.sequential().map_err(Error::Unplannable)?;
        let draft = search::Draft::new(model, schedule)?;
        match calibration {
            Some(images) => draft.plan(&Probes::calibrated(model, images)?),
            None => draft.plan(&Probes::synthetic(model)),
        }
    }

    /// The plan without calibration, unless `sample` needs one and can be given one.
    pub fn for_images(model: &Model, schedule: Schedule, sample: &[f32]) -> Result<Self> {
        let model = &model.sequential().map_err(Error::Unplannable)?;
        let draft = search::Draft::new(model, schedule)?;
        let (plan, probes) = rayon::join(
            || draft.plan(&Probes::synthetic(model)),
            || Probes::calibrated(model, sample),
        );
        match (plan, probes) {
            (Ok(plan), Ok(probes)) if draft.suits(&plan, &probes)? => Ok(plan),
            (plan, Ok(probes)) => draft.plan(&probes).or_else(|error| plan.map_err(|_| error)),
            // No plan holds these images. The decryptor will name their batches.
            (plan, Err(_)) => plan,
        }
    }

    /// The images in one batch.
    pub fn batch_size(&self) -> usize {
        self.chain().slots() / self.layout().row_width
    }

    /// The size of an image.
    pub fn input(&self) -> Shape {
        self.layout().input
    }

    /// The lowest and the highest pixel that it was planned for.
    pub fn input_range(&self) -> [f32; 2] {
        self.0.choices.input_range
    }

    /// The scores of an image.
    pub fn outputs(&self) -> usize {
        self.layout().outputs
    }

    /// What turns decrypted scores into the network's outputs.
    pub fn output_function(&self) -> OutputFunction {
        self.0.choices.output_function
    }

    /// The decimal places of a score that lie above the noise. Decryption rounds to them.
    pub fn decimals(&self) -> usize {
        self.0.choices.decimals as usize
    }

    /// How the network is evaluated.
    pub fn schedule(&self) -> Schedule {
        self.circuit().schedule()
    }

    /// The stages of a batch, in order.
    pub fn stages(&self) -> Vec<Stage> {
        self.circuit().stages()
    }

    pub(crate) fn circuit(&self) -> &Circuit {
        &self.0.choices.circuit
    }

    pub(crate) fn layout(&self) -> &Layout {
        self.circuit().layout()
    }

    pub(crate) fn parameters(&self) -> &Parameters {
        &self.0.choices.parameters
    }

    pub(crate) fn chain(&self) -> &Chain {
        self.parameters().chain()
    }

    pub(crate) fn trace(&self) -> &Trace {
        &self.0.trace
    }

    pub(crate) fn score_bound(&self) -> f64 {
        self.0.choices.score_bound
    }

    pub(crate) fn fingerprint(&self) -> [u8; 16] {
        self.0.fingerprint
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.summary().fmt(f)
    }
}
