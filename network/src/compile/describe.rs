//! A design's steps in words.

use super::design::{Design, Placed, degree_of, levels_of};
use crate::program::LayerLine;
use volley_model::blueprint::{Channels, Linear, Operation};

impl Design {
    /// A line for each step and each bootstrap, with the level after it.
    pub fn lines(&self, depth: usize) -> Vec<(LayerLine, usize)> {
        let (all, mut lines) = (self.levels(), Vec::new());
        for (index, placed) in self.steps.iter().enumerate() {
            let (output, levels) = (placed.layout.shape(), levels_of(self.operation(placed)));
            lines.push((
                LayerLine { layer: self.name(placed), output, levels },
                all.steps[index] - levels,
            ));
            if placed.is_bootstrapped {
                let layer = format!("bootstrap, {} times", self.bootstraps_after(index));
                lines.push((LayerLine { layer, output, levels: 0 }, depth));
            }
        }
        lines
    }

    pub fn name(&self, placed: &Placed) -> String {
        match self.operation(placed) {
            None => "move to other slots".into(),
            Some(Operation::Linear(linear)) => self.name_of_linear(placed, linear),
            Some(Operation::Gather(_)) => "rearrange".into(),
            Some(Operation::Sum) => "sum".into(),
            Some(Operation::Product) if placed.inputs[0] == placed.inputs[1] => "square".into(),
            Some(Operation::Product) => "product".into(),
            Some(Operation::Polynomial { degree, .. }) => format!("polynomial of degree {degree}"),
            Some(Operation::Series(series)) => {
                format!("approximation of degree {}", degree_of(series))
            }
        }
    }

    fn name_of_linear(&self, placed: &Placed, linear: &Linear) -> String {
        let (input, output) = (self.layout(placed.inputs[0]).shape(), placed.layout.shape());
        let (lines, columns) = (linear.rows.taps, linear.columns.taps);
        match &linear.channels {
            _ if linear.fixed.is_some() && lines * columns > 1 => {
                format!("pool or resize, {lines}x{columns}")
            }
            _ if linear.fixed.is_some() => "select".into(),
            Channels::Groups(1) if output.size() == output.channels => {
                format!("dense, {} to {}", input.size(), output.size())
            }
            Channels::Groups(groups) if *groups == output.channels && lines * columns == 1 => {
                "factor by channel".into()
            }
            _ => format!("conv, {} kernels of {lines}x{columns}", output.channels),
        }
    }
}
