mod cubic;
mod operations;
mod security;
mod spin;
mod storage;

use crate::{Backend, Chain, Context, Parameters, Plain, Result, Simd};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn random_slots(seed: u64, count: usize) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..count).map(|_| rng.random_range(-1.0..1.0)).collect()
}

/// The root mean square of the differences.
fn distance(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    let squares = left.iter().zip(right).map(|(a, b)| (a - b).powi(2));
    (squares.sum::<f64>() / left.len() as f64).sqrt()
}

fn neighbours<B: Backend>(backend: &B, x: &B::Ciphertext) -> Result<B::Ciphertext> {
    backend.multiply(x, &backend.rotate(x, 1)?)
}

/// The smallest ring, with the keys of `neighbours`.
fn small_context(simd: Simd) -> Context {
    let chain = Chain::new(8192, 1, 40, 8).unwrap();
    let dry = Plain::dry(chain.clone());
    neighbours(&dry, &dry.encrypt(&[]).unwrap()).unwrap();
    Context::with_simd(Parameters::new(chain, &dry.usage()).unwrap(), simd).unwrap()
}
