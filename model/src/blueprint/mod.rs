//! A network reduced to additions and multiplications: what the compiler lays out on ciphertexts.
//!
//! The [`Blueprint`] is public, and is stored in plans. It holds shapes and wiring, and no number
//! that was learned or fitted. Those are in [`Weights`].

mod validate;

use crate::Shape;
use serde::{Deserialize, Serialize};

/// Tensor 0 is the image, and step `i` gives tensor `i + 1`. The last tensor holds the scores.
///
/// Every tensor is scaled so that its largest values are near one, and no larger on the images
/// that it was planned for. Every step but the last feeds a later one. There is at least one step.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Blueprint {
    /// The shape of an image.
    pub input: Shape,
    /// An image's values are divided by this power of two before they are encrypted.
    pub input_unit: f64,
    /// In the order of evaluation.
    pub steps: Vec<Step>,
    /// The last tensor times this power of two gives the raw scores.
    pub output_unit: f64,
}

impl Blueprint {
    /// Whether it has a series, and so holds only on a range.
    pub fn is_approximated(&self) -> bool {
        self.steps.iter().any(|step| matches!(step.operation, Operation::Series(_)))
    }
}

/// One operation on whole tensors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    /// What it computes.
    pub operation: Operation,
    /// The tensors that it reads: two or more for a sum, two for a product, otherwise one.
    pub inputs: Vec<usize>,
    /// The shape of its result.
    pub shape: Shape,
}

/// All but `Linear` and `Gather` work element by element on tensors of the step's own shape, and
/// give zero for zero.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    /// A convolution, a dense layer, a pooling, a crop, a broadcast, a factor for each channel.
    Linear(Linear),
    /// For each element of the result, the element of the input that it copies, or none for zero.
    /// It is for rearrangements that mix the axes, which no `Linear` can.
    Gather(Vec<Option<u32>>),
    /// The sum of its inputs.
    Sum,
    /// The product of its two inputs, which may be the same tensor.
    Product,
    /// A polynomial in powers of its input, with secret coefficients and no constant.
    Polynomial {
        /// Two to seven.
        degree: usize,
        /// Whether the leading coefficient is one, which saves a product and often a level.
        is_monic: bool,
        /// How many values each coefficient has.
        varies: Varies,
    },
    /// A sum of Chebyshev polynomials, which stands in for another function from -1 to 1.
    /// Beyond that range its result is worthless, and the image gets no answer.
    Series(Series),
}

/// The coefficients of a Chebyshev series, the constant first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Series {
    /// Fitted to no data: the same for every network that asks for this function and degree.
    Public(Vec<f64>),
    /// Fitted to the calibration images, and held in [`Weights`].
    Secret {
        /// One less than the number of coefficients.
        degree: usize,
        /// How many values each coefficient has.
        varies: Varies,
    },
}

/// How many values a bias or a coefficient has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Varies {
    /// One for the whole tensor.
    Never,
    /// One for each channel.
    ByChannel,
    /// One for each element, in channel, row, column order.
    ByElement,
}

/// A linear map whose wiring is a product of three wirings, one for each axis.
///
/// For every pair of channels, every link of the rows and every link of the columns, the output
/// gains the input times the weight of that pair and those two taps. A dense layer has one group,
/// one output row and column, and a tap for each row and each column of its input.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Linear {
    /// Which channels feed which.
    pub channels: Channels,
    /// Which rows feed which.
    pub rows: Axis,
    /// Which columns feed which.
    pub columns: Axis,
    /// Public weights that all pairs of channels share, as `[row tap][column tap]`: those of a
    /// pooling, a crop or a resizing. Otherwise the weights are in [`Weights`].
    pub fixed: Option<Vec<f64>>,
    /// Whether a secret bias is added, and how many values it has.
    pub bias: Option<Varies>,
}

/// The pairs of an output channel and an input channel that a linear map joins.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Channels {
    /// So many equal groups, each joining all of its outputs to all of its inputs. The pairs are
    /// in the order `[output][input within the group]`.
    Groups(usize),
    /// These pairs of `[output, input]`, sorted, each once.
    Pairs(Vec<[u32; 2]>),
}

/// The wiring along the rows or the columns.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Axis {
    /// The number of weights along this axis.
    pub taps: usize,
    /// Each is `[output, input, tap]`. Zero padding has none. Reflected padding may join the same
    /// output and input by two taps.
    pub links: Vec<[u32; 3]>,
}

/// The secret numbers of a blueprint, by step. It has no `Debug`, so no log can show them.
#[derive(Clone)]
pub struct Weights(pub Vec<StepWeights>);

/// What a step has no use for is empty.
#[derive(Clone, Default)]
pub struct StepWeights {
    /// As `[pair of channels][row tap][column tap]`.
    pub weights: Vec<f64>,
    /// As many as the step's `bias` says.
    pub bias: Vec<f64>,
    /// By power or by Chebyshev order, the constant first, each as many as `varies` says.
    pub coefficients: Vec<Vec<f64>>,
}
