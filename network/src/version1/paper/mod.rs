//! The paper's schedule: spanned kernels, ReForm and revolver products, as in its experiment.
//!
//! A kernel's task convolves, activates and re-forms. The merge task runs the dense layers.

mod evaluate;
mod form;
mod weights;

use crate::program::polynomial::Activation;
use crate::program::{LayerLine, Stage};
use crate::version1::layout::{ImageRows, WIDEST_ROW};
use crate::{Error, Result, Shape};
use he_core::revolver::{self, Size, Spanning};
use serde::{Deserialize, Serialize};
use volley_model::sequential::Sequential;

const CONV_LEVELS: usize = 2;
const REFORM_LEVELS: usize = 1;
const PRODUCT_LEVELS: usize = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Circuit {
    pub layout: ImageRows,
    conv: Convolution,
    /// What follows the convolution. At least one is dense.
    steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Convolution {
    /// Rows and columns.
    kernel: [usize; 2],
    kernels: usize,
    groups: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Step {
    Polynomial { degree: usize },
    Dense { outputs: usize },
}

/// How the values of one image lie between two layers: so many at the start of its row in each
/// ciphertext, and what remains in the last.
#[derive(Clone, Copy)]
struct Spread {
    values: usize,
    each: usize,
}

impl Spread {
    fn ciphertexts(self) -> usize {
        self.values.div_ceil(self.each)
    }

    /// As the columns of one matrix, the gaps between ciphertexts included.
    fn columns(self, row_width: usize) -> usize {
        self.values + (self.ciphertexts() - 1) * (row_width - self.each)
    }

    /// The value in a column of a ciphertext, if there is one.
    fn value_at(self, ciphertext: usize, column: usize) -> Option<usize> {
        Some(ciphertext * self.each + column).filter(|&at| column < self.each && at < self.values)
    }
}

impl Circuit {
    pub fn new(model: &Sequential) -> Result<Self> {
        let form = form::Form::of(model)?;
        let (input, outputs) = (model.input, model.outputs());
        let row_width = input.plane().max(outputs + 1).next_power_of_two();
        if row_width > WIDEST_ROW {
            return Err(Error::Unplannable(format!(
                "a channel of {input} and the {outputs} scores must each fit in the {WIDEST_ROW} \
                 slots of a ciphertext; use smaller images or fewer classes"
            )));
        }
        let pitch = input.width;
        let layout =
            ImageRows { input, outputs, row_width, pitch, input_unit: 1.0, score_unit: 1.0 };
        Ok(Self { layout, conv: form.convolution(), steps: form.steps() })
    }

    pub fn with_score_unit(&self, score_unit: f64) -> Self {
        Self { layout: ImageRows { score_unit, ..self.layout.clone() }, ..self.clone() }
    }

    /// Given a sound layout.
    pub fn is_sound(&self) -> bool {
        const MOST_STEPS: usize = 64;
        const MOST_WEIGHTS: usize = 1 << 20;
        let (input, Convolution { kernel, kernels, groups }) = (self.layout.input, self.conv);
        let is_size = |size: usize| (1..=WIDEST_ROW).contains(&size);
        let has_sizes = self.layout.pitch == input.width
            && (1..=input.height).contains(&kernel[0])
            && (1..=input.width).contains(&kernel[1])
            && is_size(kernels)
            && is_size(groups)
            && kernels.is_multiple_of(groups)
            && input.channels.is_multiple_of(groups)
            && self.steps.len() <= MOST_STEPS
            && self.steps.iter().all(|step| match *step {
                Step::Polynomial { degree } => (1..=7).contains(&degree),
                Step::Dense { outputs } => is_size(outputs),
            });
        has_sizes
            && self.first_dense() < self.steps.len()
            && self.spread(self.steps.len()).values == self.layout.outputs
            && self.fewest_weights() <= MOST_WEIGHTS
    }

    /// The ciphertexts of the kernels and the matrices, were the ring the largest.
    pub fn fewest_weights(&self) -> usize {
        let (Convolution { kernel, kernels, groups }, features) = (self.conv, self.features());
        let parts = kernel[0].min(features.height) * kernel[1].min(features.width);
        let dense = self.steps.iter().enumerate().map(|(index, step)| match *step {
            Step::Dense { outputs } => {
                let groups = (outputs * self.layout.row_width).div_ceil(WIDEST_ROW);
                self.spread(index).ciphertexts() * groups
            }
            Step::Polynomial { .. } => 0,
        });
        kernels * self.layout.input.channels / groups * parts + dense.sum::<usize>()
    }

    pub fn stages(&self) -> Vec<Stage> {
        vec![
            Stage { name: "conv".into(), tasks: self.conv.kernels },
            Stage { name: "merge".into(), tasks: 1 },
        ]
    }

    pub fn layers(&self) -> Vec<LayerLine> {
        let Convolution { kernel: [rows, columns], kernels, .. } = self.conv;
        let mut output = self.features();
        let layer = format!("conv, {kernels} spanned kernels of {rows}x{columns}");
        let mut lines = vec![LayerLine { layer, output, levels: CONV_LEVELS }];
        for (index, step) in self.steps.iter().enumerate() {
            if index == self.first_dense() {
                lines.push(LayerLine { layer: "ReForm".into(), output, levels: REFORM_LEVELS });
            }
            let (layer, levels) = match *step {
                Step::Polynomial { degree } => {
                    (format!("polynomial of degree {degree}"), activation(degree).levels())
                }
                Step::Dense { outputs } => {
                    let inputs = output.size();
                    output = Shape { channels: outputs, height: 1, width: 1 };
                    (format!("revolver product, {inputs} to {outputs}"), PRODUCT_LEVELS)
                }
            };
            lines.push(LayerLine { layer, output, levels });
        }
        lines
    }

    fn first_dense(&self) -> usize {
        self.steps.iter().take_while(|step| matches!(step, Step::Polynomial { .. })).count()
    }

    fn features(&self) -> Shape {
        let (input, Convolution { kernel, kernels, .. }) = (self.layout.input, self.conv);
        let (height, width) = (input.height - kernel[0] + 1, input.width - kernel[1] + 1);
        Shape { channels: kernels, height, width }
    }

    /// Of what the step at `index` reads. The convolution's output counts as re-formed.
    fn spread(&self, index: usize) -> Spread {
        let dense = self.steps[..index].iter().rev().find_map(|step| match *step {
            Step::Dense { outputs } => {
                Some(Spread { values: outputs, each: self.layout.row_width })
            }
            Step::Polynomial { .. } => None,
        });
        dense.unwrap_or(Spread { values: self.features().size(), each: self.features().plane() })
    }

    fn image(&self) -> Size {
        Size::new(self.layout.input.height, self.layout.input.width)
    }

    /// An image to a row.
    fn rows(&self, slots: usize) -> revolver::Result<revolver::Layout> {
        revolver::Layout::with_columns(slots, self.layout.row_width)
    }

    fn spanning(&self, rows: revolver::Layout) -> revolver::Result<Spanning> {
        Spanning::new(rows, self.image(), Size::new(self.conv.kernel[0], self.conv.kernel[1]))
    }

    /// The weight matrix of the dense step at `index`, with zeros for the gaps between its input's
    /// ciphertexts, and with the paper's virtual nodes: they round the last group of outputs up to
    /// a power of two, so that RowShifter is a single rotation.
    fn weight_size(&self, rows: revolver::Layout, index: usize, outputs: usize) -> Size {
        let group = rows.block().rows.min(rows.block().columns);
        let whole = (outputs - 1) / group * group;
        let padded = whole + (outputs - whole).next_power_of_two();
        Size::new(self.spread(index).columns(self.layout.row_width), padded)
    }
}

/// The paper folds no coefficient into another layer.
fn activation(degree: usize) -> Activation {
    Activation { degree, is_monic: false }
}

/// Weights are named by layer, and the convolution is the first.
fn layer_of(step: usize) -> usize {
    step + 1
}
