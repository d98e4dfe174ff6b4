//! A model, ready to be compiled.

use super::Recipe;
use crate::approximation::guarded_tensors;
use crate::blueprint::{Blueprint, Weights};
use crate::graph::series::{MAX_EXCESS, excess};
use crate::graph::{Evaluator, Graph};
use crate::{Epilogue, stored};
use std::sync::{Arc, OnceLock};

/// A model reduced to additions and multiplications. It has no `Debug`, so no log can show it.
#[derive(Clone)]
pub struct Fitted {
    /// The public choices that made it.
    pub recipe: Recipe,
    /// Its shapes and wiring, which are public too.
    pub blueprint: Blueprint,
    /// Its secret numbers.
    pub weights: Weights,
    /// If it approximates the model, the share of the model's predictions that it keeps, on
    /// calibration images that no coefficient was fitted on.
    pub agreement: Option<f64>,
    /// What the user should be told.
    pub warnings: Vec<String>,
    /// What follows the blueprint, after decryption.
    pub epilogue: Epilogue,
    pub(super) evaluator: Arc<OnceLock<Evaluator<f64>>>,
}

impl Fitted {
    /// One image's raw scores: the blueprint on plain numbers, and then the model's epilogue.
    pub fn scores(&self, image: &[f32]) -> Vec<f64> {
        let last = self.run(image, |_, _| ());
        self.epilogue
            .apply(last.into_iter().map(|value| value * self.blueprint.output_unit).collect())
    }

    /// Whether an image gets no answer: the sixteenth powers of all inputs of all series sum to
    /// more than one half. One input of 0.96 is enough.
    pub fn leaves_range(&self, image: &[f32]) -> bool {
        let excess = self.excess(image);
        excess > MAX_EXCESS || excess.is_nan()
    }

    /// The sum that [`Self::leaves_range`] tests.
    #[doc(hidden)]
    pub fn excess(&self, image: &[f32]) -> f64 {
        let (guarded, mut sum) = (guarded_tensors(self.evaluator().graph()), 0.0);
        if guarded.iter().any(|&count| count > 0) {
            self.run(image, |tensor, values| {
                if guarded[tensor] > 0 {
                    sum += excess(values) * guarded[tensor] as f64;
                }
            });
        }
        sum
    }

    /// Every tensor of the blueprint for one image, each in its own unit.
    #[doc(hidden)]
    pub fn tensors(&self, image: &[f32]) -> Vec<Vec<f64>> {
        let mut tensors = Vec::new();
        self.run(image, |_, values| tensors.push(values.to_vec()));
        tensors
    }

    fn run(&self, image: &[f32], see: impl FnMut(usize, &mut [f64])) -> Vec<f64> {
        let scaled = image.iter().map(|&pixel| f64::from(pixel) / self.blueprint.input_unit);
        self.evaluator().run(scaled.collect(), see)
    }

    fn evaluator(&self) -> &Evaluator<f64> {
        self.evaluator.get_or_init(|| {
            let mut graph = Graph::new(self.blueprint.input);
            for (step, secret) in self.blueprint.steps.iter().zip(&self.weights.0) {
                graph.push(
                    stored::operator(step, graph.shape(step.inputs[0]), secret),
                    &step.inputs,
                    &[],
                );
            }
            Evaluator::new(graph)
        })
    }
}
