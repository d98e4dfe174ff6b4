//! Secrets, noise and uniform polynomials, all from ChaCha20.

use crate::ring::{Limb, Prime};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha20Rng;
use std::sync::LazyLock;
use zeroize::Zeroizing;

pub(super) const NOISE_DEVIATION: f64 = 3.2;
/// Beyond nine deviations, less than 2^-63 of the distribution is left.
const LARGEST_NOISE: usize = 29;

pub(super) type Seed = [u8; 32];
pub(super) type Small = Zeroizing<Vec<f64>>;

/// For each magnitude `k`, the chance that noise exceeds it, in units of 2^-63.
static TAILS: LazyLock<[u64; LARGEST_NOISE]> = LazyLock::new(|| {
    let weight = |k: usize| (-0.5 * (k as f64 / NOISE_DEVIATION).powi(2)).exp();
    let beyond = |k: usize| 2.0 * (k + 1..2 * LARGEST_NOISE).rev().map(weight).sum::<f64>();
    std::array::from_fn(|k| (beyond(k) / (1.0 + beyond(0)) * 2f64.powi(63)) as u64)
});

/// A generator that the operating system seeds anew for each key and each encryption.
pub(super) struct Sampler(ChaCha20Rng);

impl Sampler {
    pub fn new() -> Self {
        Self(ChaCha20Rng::from_os_rng())
    }

    pub fn seed(&mut self) -> Seed {
        let mut seed = Seed::default();
        self.0.fill_bytes(&mut seed);
        seed
    }

    /// Uniform on -1, 0 and 1, to within 2^-64.
    pub fn ternary(&mut self, count: usize) -> Small {
        let mut next = || ((u128::from(self.0.next_u64()) * 3) >> 64) as i32 - 1;
        Zeroizing::new((0..count).map(|_| f64::from(next())).collect())
    }

    /// Uniform among those with exactly `weight` values of -1 or 1. Each place is taken with the
    /// chance that is left for it, so no address and no branch depends on the result.
    pub fn sparse(&mut self, count: usize, weight: usize) -> Small {
        let mut wanted = weight as u64;
        let each = (1..=count as u128).rev().map(|left| {
            let draw = ((u128::from(self.0.next_u64()) * left) >> 64) as u64;
            let taken = draw.wrapping_sub(wanted) >> 63;
            wanted -= taken;
            f64::from(taken as i32 * (1 - 2 * (self.0.next_u32() & 1) as i32))
        });
        Zeroizing::new(each.collect())
    }

    /// The discrete Gaussian. The whole table is read each time, so timing shows nothing.
    pub fn noise(&mut self, count: usize) -> Small {
        let tails = *TAILS;
        let mut next = || {
            let bits = self.0.next_u64();
            let magnitude: u64 =
                tails.iter().map(|tail| (bits >> 1).wrapping_sub(*tail) >> 63).sum();
            magnitude as i32 * (1 - 2 * (bits & 1) as i32)
        };
        Zeroizing::new((0..count).map(|_| f64::from(next())).collect())
    }
}

impl Drop for Sampler {
    fn drop(&mut self) {
        // The generator offers no wiping, so its key and buffer are overwritten.
        self.0 = ChaCha20Rng::from_seed(Seed::default());
        std::hint::black_box(&self.0);
    }
}

/// The public uniform polynomial that `seed` stands for, for one digit under one prime.
pub(super) fn uniform(seed: Seed, digit: usize, place: usize, prime: &Prime) -> Limb {
    let mut generator = ChaCha20Rng::from_seed(seed);
    generator.set_stream((digit as u64) << 32 | place as u64);
    let unused_bits = u64::BITS - prime.modulus.bits();
    prime.evaluations(|| {
        loop {
            let candidate = generator.next_u64() >> unused_bits;
            if candidate < prime.modulus.0 {
                return candidate;
            }
        }
    })
}
