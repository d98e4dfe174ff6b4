//! What a user may choose about a plan.

use serde::{Deserialize, Serialize};

/// The choices of [`Plan::with_options`](crate::Plan::with_options). Start from the default.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PlanOptions<'a> {
    /// How the network is evaluated.
    pub schedule: Schedule,
    /// Typical images, back to back. A network with ReLU or the like needs them.
    pub calibration: Option<&'a [f32]>,
    /// Some of the images to classify. They serve for calibration only where a plan without any
    /// would not suit them.
    pub sample: Option<&'a [f32]>,
    /// The images in one ciphertext.
    pub batch_size: BatchSize,
    /// Leaves the weights of convolutions and dense layers readable to the workers, which is faster.
    pub has_public_weights: bool,
    /// The share of the original network's predictions that an approximation must keep.
    pub agreement: f64,
}

impl Default for PlanOptions<'_> {
    fn default() -> Self {
        Self {
            schedule: Schedule::Fast,
            calibration: None,
            sample: None,
            batch_size: BatchSize::Usual,
            has_public_weights: false,
            agreement: 0.99,
        }
    }
}

/// How many images share a ciphertext. More are cheaper each, and take more memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BatchSize {
    /// 32, or more if the images are tiny, or fewer if memory is short.
    #[default]
    Usual,
    /// This power of two.
    Exactly(usize),
    /// Whichever is cheapest for so many images in all.
    CheapestFor(usize),
}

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
