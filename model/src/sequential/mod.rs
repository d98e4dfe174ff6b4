//! A network as a chain of layers, which the paper's schedule and keys of format version 1 read.
#![allow(missing_docs)]

pub(crate) mod algebra;
mod layers;
mod simplify;

use crate::{OutputFunction, Shape};
pub use layers::{Conv, Dense, Layer, Polynomial, Pool, Window};
pub(crate) use simplify::simplify;

/// A sequential network with its weights in the clear. It has no `Debug`, so no log can show them.
#[derive(Clone)]
pub struct Sequential {
    pub input: Shape,
    pub layers: Vec<Layer>,
    pub output_function: OutputFunction,
}

impl Sequential {
    /// The images that it takes.
    pub fn input(&self) -> Shape {
        self.input
    }

    /// The number of scores for an image.
    pub fn outputs(&self) -> usize {
        let last = self.layers.iter().fold(self.input, |shape, layer| layer.output_shape(shape));
        last.size()
    }

    /// What turns raw scores into the network's outputs.
    pub fn output_function(&self) -> OutputFunction {
        self.output_function
    }

    /// One image's raw scores, before the output function. `image` has `input().size()` values.
    pub fn scores(&self, image: &[f32]) -> Vec<f64> {
        let mut values: Vec<f64> = image.iter().map(|&pixel| pixel.into()).collect();
        let mut shape = self.input;
        for layer in &self.layers {
            values = layer.apply(shape, &values);
            shape = layer.output_shape(shape);
        }
        values
    }
}
