//! A network in the clear, as every importer delivers it and the planner reads it.

use crate::sequential::Sequential;
use serde::{Deserialize, Serialize};

/// The size of one image, or of what a layer makes of it. Values lie in channel, row, column order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    /// Planes: 1 for grey, 3 for colour.
    pub channels: usize,
    /// Rows of a plane. A network that takes flat vectors has one channel of one row.
    pub height: usize,
    /// Columns of a plane.
    pub width: usize,
}

impl Shape {
    /// The number of values.
    pub fn size(&self) -> usize {
        self.channels * self.plane()
    }

    /// The number of values in one channel.
    pub fn plane(&self) -> usize {
        self.height * self.width
    }
}

impl std::fmt::Display for Shape {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}x{}x{}", self.channels, self.height, self.width)
    }
}

/// A last layer that is no polynomial, and so is applied after decryption.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OutputFunction {
    /// The scores stay as they are.
    Identity,
    /// Probabilities that sum to one.
    Softmax,
    /// Their logarithms.
    LogSoftmax,
    /// A probability for each score.
    Sigmoid,
}

impl OutputFunction {
    /// Turns one image's raw scores into the network's outputs. Their order never changes.
    pub fn apply(self, scores: &mut [f64]) {
        let top = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let log_total = top + scores.iter().map(|s| (s - top).exp()).sum::<f64>().ln();
        for score in scores {
            *score = match self {
                Self::Identity => *score,
                Self::Softmax => (*score - log_total).exp(),
                Self::LogSoftmax => *score - log_total,
                Self::Sigmoid => 1.0 / (1.0 + (-*score).exp()),
            };
        }
    }
}

/// A network with its weights in the clear. It has no `Debug`, so no log can show them.
#[derive(Clone)]
pub struct Model(pub(crate) Sequential);

impl From<Sequential> for Model {
    fn from(chain: Sequential) -> Self {
        Self(chain)
    }
}

impl Model {
    /// The images that it takes.
    pub fn input(&self) -> Shape {
        self.0.input
    }

    /// The number of scores for an image.
    pub fn outputs(&self) -> usize {
        self.0.outputs()
    }

    /// What turns raw scores into the network's outputs.
    pub fn output_function(&self) -> OutputFunction {
        self.0.output_function
    }

    /// One image's raw scores, before the output function. `image` has `input().size()` values.
    pub fn scores(&self, image: &[f32]) -> Vec<f64> {
        self.0.scores(image)
    }

    /// The network as a chain of polynomial layers, or why it is none.
    #[doc(hidden)]
    pub fn sequential(&self) -> Result<Sequential, String> {
        Ok(self.0.clone())
    }
}
