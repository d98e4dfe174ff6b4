//! What every schedule gives: a public circuit, and apart from it the model's plain weights.
//!
//! Keys, precision, model encryption and tasks all follow from running a circuit on a back end.

use crate::layout::Layout;
use crate::{Result, Shape, fast, paper};
use he_core::Backend;
use serde::{Deserialize, Serialize};
use volley_model::sequential::Sequential;

/// How a network is evaluated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Schedule {
    /// The fewest key switches and levels, for any network.
    #[default]
    Fast,
    /// The paper's own algorithms.
    Paper,
}

impl std::str::FromStr for Schedule {
    type Err = String;

    fn from_str(name: &str) -> std::result::Result<Self, String> {
        let found = [Self::Fast, Self::Paper].into_iter().find(|it| it.to_string() == name);
        found.ok_or_else(|| "the schedules are fast and paper".into())
    }
}

impl std::fmt::Display for Schedule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Fast => "fast",
            Self::Paper => "paper",
        })
    }
}

/// Tasks of a batch that may run side by side. Each makes one ciphertext from all that the stage
/// before made. The last stage has one task.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Stage {
    /// Such as `conv` or `merge`.
    pub name: String,
    /// One for each kernel of a convolution.
    pub tasks: usize,
}

/// A line of the plan's table of layers.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct LayerLine {
    pub layer: String,
    pub output: Shape,
    pub levels: usize,
}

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
    /// A first draft: its layout and stages are final, but not its units.
    pub fn new(model: &Sequential, schedule: Schedule) -> Result<Self> {
        match schedule {
            Schedule::Fast => fast::Circuit::new(model).map(Self::Fast),
            Schedule::Paper => paper::Circuit::new(model).map(Self::Paper),
        }
    }

    /// The draft with the units that lose the least precision on `probes`, and with scores held
    /// in multiples of `score_unit`.
    pub fn tuned(&self, model: &Sequential, probes: &[&[f32]], score_unit: f64) -> Result<Self> {
        match self {
            Self::Fast(circuit) => circuit.tuned(model, probes, score_unit).map(Self::Fast),
            Self::Paper(circuit) => Ok(Self::Paper(circuit.with_score_unit(score_unit))),
        }
    }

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

    pub fn layout(&self) -> &Layout {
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

    /// A lower bound on the model's ciphertexts, to refuse a huge one before a dry run.
    pub fn fewest_weights(&self) -> usize {
        match self {
            Self::Fast(circuit) => circuit.factor_count(),
            Self::Paper(circuit) => circuit.fewest_weights(),
        }
    }

    /// About how many ciphertexts, as large as its inputs, one evaluation of `stage` holds at once.
    pub fn working_set(&self, stage: usize) -> usize {
        match self {
            Self::Fast(circuit) => circuit.working_set(stage),
            Self::Paper(circuit) => circuit.working_set(stage),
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

    /// Every stage in turn. `observe` sees each stage's inputs.
    pub fn evaluate_batch<B: Backend>(
        &self,
        backend: &B,
        weights: Weights<'_, B::Ciphertext>,
        mut values: Vec<B::Ciphertext>,
        mut observe: impl FnMut(&[B::Ciphertext]),
    ) -> he_core::Result<B::Ciphertext> {
        for (index, stage) in self.stages().iter().enumerate() {
            observe(&values);
            let tasks: Vec<usize> = (0..stage.tasks).collect();
            values = self.evaluate(backend, weights, index, &tasks, &values)?;
        }
        Ok(values.swap_remove(0))
    }
}
