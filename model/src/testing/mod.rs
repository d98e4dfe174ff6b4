//! Networks for tests, in this crate and in those that compile its blueprints.
#![allow(missing_docs)]

mod random;
mod sketch;

pub use random::random_sketch;
pub use sketch::Sketch;

use crate::Model;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A small random graph that needs no approximation, for pixels from 0 to 1.
pub fn random_model(seed: u64) -> Model {
    random_sketch(seed, false).import().expect("a random graph imports")
}

/// The same with ReLU, other activations, max pooling and normalizations among the operators.
pub fn random_model_to_approximate(seed: u64) -> Model {
    random_sketch(seed, true).import().expect("a random graph imports")
}

/// So many images for `model`, back to back, with pixels from 0 to 1.
pub fn random_images(model: &Model, count: usize, seed: u64) -> Vec<f32> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..count * model.input().size()).map(|_| random.random()).collect()
}
