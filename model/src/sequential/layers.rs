//! The four kinds of layer, and what each computes on plain numbers.

use crate::Shape;
use serde::{Deserialize, Serialize};

/// Flattening is implicit, and normalizations are polynomials of degree one.
#[derive(Clone)]
pub enum Layer {
    Conv(Conv),
    Pool(Pool),
    Dense(Dense),
    Polynomial(Polynomial),
}

/// How a kernel slides over a plane. Each pair is `[rows, columns]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub kernel: [usize; 2],
    pub stride: [usize; 2],
    pub dilation: [usize; 2],
    /// Padding above and to the left. That on the far sides follows from `output`.
    pub padding: [usize; 2],
    pub output: [usize; 2],
}

#[derive(Clone)]
pub struct Conv {
    pub window: Window,
    pub groups: usize,
    /// As `[kernel][channel within its group][row][column]`.
    pub weights: Vec<f64>,
    /// One for each kernel.
    pub bias: Vec<f64>,
}

/// Average pooling: the sum of the pixels under the window, over a divisor.
#[derive(Clone, PartialEq)]
pub struct Pool {
    pub window: Window,
    /// One for each output position of a plane, since windows at the edge may count fewer pixels.
    pub divisors: Vec<f64>,
}

/// Reads its input in channel, row, column order. Its output has one channel for each value.
#[derive(Clone)]
pub struct Dense {
    /// As `[output][input]`.
    pub weights: Vec<f64>,
    pub bias: Vec<f64>,
}

/// A pointwise polynomial of degree one to seven.
#[derive(Clone)]
pub struct Polynomial {
    /// By power, the constant first. Each holds one value for all elements, or one for each.
    pub coefficients: Vec<Vec<f64>>,
}

impl Window {
    pub fn taps(&self) -> usize {
        self.kernel[0] * self.kernel[1]
    }

    pub fn output_shape(&self, channels: usize) -> Shape {
        Shape { channels, height: self.output[0], width: self.output[1] }
    }

    /// Calls `visit(output, input)` with the positions that `tap` joins, leaving out the padding.
    pub fn for_each_pair(&self, input: Shape, tap: usize, mut visit: impl FnMut(usize, usize)) {
        let source = |axis: usize, at: usize, within: usize, size: usize| {
            (at * self.stride[axis] + within * self.dilation[axis])
                .checked_sub(self.padding[axis])
                .filter(|&index| index < size)
        };
        let (tap_row, tap_column) = (tap / self.kernel[1], tap % self.kernel[1]);
        for y in 0..self.output[0] {
            let Some(row) = source(0, y, tap_row, input.height) else { continue };
            for x in 0..self.output[1] {
                if let Some(column) = source(1, x, tap_column, input.width) {
                    visit(y * self.output[1] + x, row * input.width + column);
                }
            }
        }
    }
}

impl Conv {
    /// The input channels that `kernel` reads.
    pub fn channels_of(&self, kernel: usize, input: Shape) -> std::ops::Range<usize> {
        let per_group = input.channels / self.groups;
        let first = kernel / (self.bias.len() / self.groups) * per_group;
        first..first + per_group
    }

    pub fn apply(&self, input: Shape, values: &[f64]) -> Vec<f64> {
        let plane = self.window.output_shape(1).size();
        let mut output = vec![0.0; self.bias.len() * plane];
        let mut filters = self.weights.chunks(self.window.taps());
        for (kernel, sums) in output.chunks_mut(plane).enumerate() {
            sums.fill(self.bias[kernel]);
            for (channel, filter) in self.channels_of(kernel, input).zip(&mut filters) {
                let pixels = &values[channel * input.plane()..];
                for (tap, weight) in filter.iter().enumerate() {
                    self.window
                        .for_each_pair(input, tap, |to, from| sums[to] += weight * pixels[from]);
                }
            }
        }
        output
    }
}

impl Pool {
    /// With a stride of one, and one divisor.
    pub(crate) fn sliding(
        kernel: [usize; 2],
        padding: [usize; 2],
        output: [usize; 2],
        divisor: usize,
    ) -> Self {
        let window = Window { kernel, stride: [1; 2], dilation: [1; 2], padding, output };
        Self { window, divisors: vec![divisor as f64; output[0] * output[1]] }
    }

    pub fn apply(&self, input: Shape, values: &[f64]) -> Vec<f64> {
        let mut output = vec![0.0; input.channels * self.divisors.len()];
        for (sums, pixels) in
            output.chunks_mut(self.divisors.len()).zip(values.chunks(input.plane()))
        {
            for tap in 0..self.window.taps() {
                self.window.for_each_pair(input, tap, |to, from| {
                    sums[to] += pixels[from] / self.divisors[to]
                });
            }
        }
        output
    }
}

impl Dense {
    pub fn apply(&self, values: &[f64]) -> Vec<f64> {
        let rows = self.weights.chunks(values.len());
        rows.zip(&self.bias).map(|(row, bias)| bias + dot(row, values)).collect()
    }
}

/// Eight running sums, so that the compiler may use vector instructions.
fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((left, left_rest), (right, right_rest)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in left.iter().zip(right) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

impl Polynomial {
    pub fn degree(&self) -> usize {
        self.coefficients.len() - 1
    }

    pub fn coefficient(&self, power: usize, element: usize) -> f64 {
        match self.coefficients[power].as_slice() {
            [shared] => *shared,
            each => each[element],
        }
    }

    pub fn at(&self, element: usize, x: f64) -> f64 {
        (0..=self.degree()).rev().fold(0.0, |sum, power| sum * x + self.coefficient(power, element))
    }
}

impl Layer {
    pub fn output_shape(&self, input: Shape) -> Shape {
        match self {
            Self::Conv(conv) => conv.window.output_shape(conv.bias.len()),
            Self::Pool(pool) => pool.window.output_shape(input.channels),
            Self::Dense(dense) => Shape { channels: dense.bias.len(), height: 1, width: 1 },
            Self::Polynomial(_) => input,
        }
    }

    pub fn apply(&self, input: Shape, values: &[f64]) -> Vec<f64> {
        match self {
            Self::Conv(conv) => conv.apply(input, values),
            Self::Pool(pool) => pool.apply(input, values),
            Self::Dense(dense) => dense.apply(values),
            Self::Polynomial(polynomial) => {
                values.iter().enumerate().map(|(element, &x)| polynomial.at(element, x)).collect()
            }
        }
    }
}
