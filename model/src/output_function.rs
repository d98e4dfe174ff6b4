//! What turns scores into probabilities.

use serde::{Deserialize, Serialize};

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
