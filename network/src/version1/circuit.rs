//! The circuits that plans of format version 1 store, and apart from them the model's plain weights.

use super::layout::ImageRows;
use super::{fast, paper};
use crate::program::{LayerLine, Stage};
use crate::{Result, Schedule};
use he_core::Backend;
use serde::{Deserialize, Serialize};
use volley_model::sequential::Sequential;

/// Names one ciphertext of the encrypted model. The order is part of the stored format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct WeightId {
    pub layer: usize,
    /// The ciphertext of the layer's output that it goes into.
    pub output: usize,
    pub part: Part,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    /// A tap or a diagonal, for one ciphertext of the layer's input.
    Factor {
        input: usize,
        index: usize,
    },
    Bias,
    Coefficient {
        power: usize,
    },
}

/// Gives a weight at a level and a scale. A circuit always asks the same of the same weight.
pub(crate) type Weights<'a, C> = &'a (dyn Fn(WeightId, usize, f64) -> he_core::Result<C> + Sync);

/// A weight in the clear: a row that every row repeats, or else all slots. Only the model's
/// provider has this.
pub(crate) type PlainWeights = Box<dyn Fn(WeightId) -> Vec<f64> + Send + Sync>;

/// A network's public side. It holds no weight.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Circuit {
    Fast(fast::Circuit),
    Paper(paper::Circuit),
}

impl Circuit {
    /// Checks a circuit that was read, so that a dry run of it is short and cannot panic.
    pub fn is_sound(&self) -> bool {
        self.layout().is_sound()
            && match self {
                Self::Fast(circuit) => circuit.is_sound(),
                Self::Paper(circuit) => circuit.is_sound(),
            }
    }

    pub fn schedule(&self) -> Schedule {
        match self {
            Self::Fast(_) => Schedule::Fast,
            Self::Paper(_) => Schedule::Paper,
        }
    }

    pub fn layout(&self) -> &ImageRows {
        match self {
            Self::Fast(circuit) => &circuit.layout,
            Self::Paper(circuit) => &circuit.layout,
        }
    }

    pub fn stages(&self) -> Vec<Stage> {
        match self {
            Self::Fast(circuit) => circuit.stages(),
            Self::Paper(circuit) => circuit.stages(),
        }
    }

    pub fn layers(&self) -> Vec<LayerLine> {
        match self {
            Self::Fast(circuit) => circuit.layers(),
            Self::Paper(circuit) => circuit.layers(),
        }
    }

    /// Whether a weight is one row repeated, and so can travel in a revolver.
    pub fn repeats_a_row(&self, weight: WeightId) -> bool {
        match self {
            Self::Fast(_) => true,
            Self::Paper(_) => paper::Circuit::repeats_a_row(weight),
        }
    }

    /// One ciphertext for each of `tasks`. The first stage's inputs are the images' channels.
    pub fn evaluate<B: Backend>(
        &self,
        backend: &B,
        weights: Weights<'_, B::Ciphertext>,
        stage: usize,
        tasks: &[usize],
        inputs: &[B::Ciphertext],
    ) -> he_core::Result<Vec<B::Ciphertext>> {
        match self {
            Self::Fast(circuit) => circuit.evaluate(backend, weights, stage, tasks, inputs),
            Self::Paper(circuit) => circuit.evaluate(backend, weights, stage, tasks, inputs),
        }
    }

    /// Refuses a model of another architecture. A ciphertext has `slots` slots.
    pub fn plain_weights(&self, model: &Sequential, slots: usize) -> Result<PlainWeights> {
        match self {
            Self::Fast(circuit) => circuit.plain_weights(model),
            Self::Paper(circuit) => circuit.plain_weights(model, slots),
        }
    }
}
