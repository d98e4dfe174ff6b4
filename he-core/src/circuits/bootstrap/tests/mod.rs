mod encrypted;
mod parameters;
mod parts;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn random_slots(seed: u64, bound: f64) -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..super::SLOTS).map(|_| random.random_range(-bound..bound)).collect()
}

/// The bits in which two vectors agree, by the root mean square of their differences.
fn bits(left: &[f64], right: &[f64]) -> f64 {
    assert_eq!(left.len(), right.len());
    let squares = left.iter().zip(right).map(|(a, b)| (a - b).powi(2));
    -(squares.sum::<f64>() / left.len() as f64).log2() / 2.0
}
