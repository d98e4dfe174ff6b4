//! Checks a blueprint that was read from a file, so that nothing indexes beyond a tensor later.

use super::{Axis, Blueprint, Channels, Linear, Operation, Series, Step};
use crate::Shape;

const MAX_VALUES: usize = 1 << 25;
const MAX_WEIGHTS: usize = 1 << 27;
const MAX_SERIES_DEGREE: usize = 255;

fn ensure(holds: bool, fault: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(fault) }
}

impl Blueprint {
    /// Says what is wrong with its indices, shapes or sizes, if anything.
    pub fn validate(&self) -> Result<(), String> {
        let is_power_of_two =
            |unit: f64| unit > 0.0 && unit.is_normal() && unit.to_bits() << 12 == 0;
        ensure(is_power_of_two(self.input_unit), "the input's unit is no power of two")?;
        ensure(is_power_of_two(self.output_unit), "the output's unit is no power of two")?;
        ensure(!self.steps.is_empty(), "the network has no step")?;
        let mut shapes = vec![self.input];
        self.input.validate()?;
        let mut is_read = vec![false; self.steps.len()];
        for (index, step) in self.steps.iter().enumerate() {
            step.validate(&shapes).map_err(|fault| format!("in step {index}, {fault}"))?;
            step.inputs.iter().for_each(|&input| is_read[input] = true);
            shapes.push(step.shape);
        }
        Ok(ensure(!is_read.contains(&false), "a tensor is never read")?)
    }
}

impl Shape {
    pub(crate) fn validate(&self) -> Result<(), &'static str> {
        let size = self.sizes().into_iter().fold(1, usize::saturating_mul);
        ensure((1..=MAX_VALUES).contains(&size), "a tensor is empty or too large")
    }
}

impl Step {
    /// `shapes` are those of the tensors before it.
    pub(crate) fn validate(&self, shapes: &[Shape]) -> Result<(), &'static str> {
        self.shape.validate()?;
        let count = match self.operation {
            Operation::Sum => self.inputs.len().max(2),
            Operation::Product => 2,
            _ => 1,
        };
        ensure(self.inputs.len() == count, "the number of inputs is wrong")?;
        ensure(self.inputs.iter().all(|&at| at < shapes.len()), "an input comes after its use")?;
        let input = shapes[self.inputs[0]];
        let degree_is_allowed = match &self.operation {
            Operation::Linear(linear) => return linear.validate(input, self.shape),
            Operation::Gather(sources) => {
                let are_within = sources.iter().flatten().all(|&at| (at as usize) < input.size());
                let fits = are_within && sources.len() == self.shape.size();
                return ensure(fits, "the gather does not fit its tensors");
            }
            Operation::Sum | Operation::Product => true,
            Operation::Polynomial { degree, .. } => (2..=7).contains(degree),
            Operation::Series(Series::Secret { degree, .. }) => {
                (2..=MAX_SERIES_DEGREE).contains(degree)
            }
            Operation::Series(Series::Public(coefficients)) => {
                ensure(coefficients.iter().all(|c| c.is_finite()), "a coefficient is not finite")?;
                (3..=MAX_SERIES_DEGREE + 1).contains(&coefficients.len())
            }
        };
        ensure(degree_is_allowed, "the degree is out of range")?;
        ensure(self.inputs.iter().all(|&at| shapes[at] == self.shape), "the shapes differ")
    }
}

impl Linear {
    fn validate(&self, input: Shape, output: Shape) -> Result<(), &'static str> {
        let pairs = match &self.channels {
            Channels::Groups(groups) => {
                let divides = |shape: Shape| shape.channels.is_multiple_of(*groups);
                ensure(divides(input) && divides(output), "the groups do not divide the channels")?;
                output.channels * (input.channels / groups)
            }
            Channels::Pairs(pairs) => {
                let is_within = |&[to, from]: &[u32; 2]| {
                    (to as usize) < output.channels && (from as usize) < input.channels
                };
                let fits = pairs.iter().all(is_within) && pairs.is_sorted_by(|a, b| a < b);
                ensure(fits, "the pairs of channels are out of range or out of order")?;
                pairs.len()
            }
        };
        self.rows.validate(input.height, output.height)?;
        self.columns.validate(input.width, output.width)?;
        let taps = self.rows.taps * self.columns.taps;
        match &self.fixed {
            Some(fixed) => ensure(
                fixed.len() == taps && fixed.iter().all(|weight| weight.is_finite()),
                "the fixed weights do not fit the taps",
            ),
            None => ensure(pairs.saturating_mul(taps) <= MAX_WEIGHTS, "there are too many weights"),
        }
    }
}

impl Axis {
    fn validate(&self, inputs: usize, outputs: usize) -> Result<(), &'static str> {
        let is_within = |link: &[u32; 3]| {
            link.iter().zip([outputs, inputs, self.taps]).all(|(&at, size)| (at as usize) < size)
        };
        let fits = (1..=MAX_VALUES).contains(&self.taps) && self.links.iter().all(is_within);
        ensure(fits, "a link is out of range")
    }
}
