//! The ring and the chain of primes that a ciphertext descends as it is multiplied.

use crate::backend::Metadata;
use crate::cost::NARROW_PRIME_BITS;
use crate::ring::modulus::{MAX_PRIME_BITS, is_suitable_prime, primes_below};
use crate::{Error, Result};
use serde::{Deserialize, Serialize};

/// The most bits of modulus for 128-bit security, by ring dimension, with a uniform ternary secret
/// and errors of deviation 3.2 (Bossuat et al., security guidelines for homomorphic encryption).
pub const SECURE_MODULUS_BITS: [(usize, u32); 4] =
    [(1 << 13, 214), (1 << 14, 430), (1 << 15, 868), (1 << 16, 1747)];

/// The one ring whose ciphertexts can be bootstrapped. That takes a ring of twice the dimension.
pub(crate) const BOOTSTRAP_SLOTS: usize = 1 << 15;
/// The bits by which the base primes must exceed the scale, for a bootstrap's first matrices.
const BOOTSTRAP_BASE_BITS: u32 = 64;

const MIN_SCALE_BITS: u32 = 28;
const MAX_BASE_PRIMES: usize = 4;
/// More than any secure ring holds, so that a dry run can learn how deep a circuit is.
const MAX_DEPTH: usize = 256;

/// The slots, the scale and the levels of a computation.
///
/// A chain alone promises no security: [`Parameters`](crate::Parameters) does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain {
    ring_dimension: usize,
    scale_bits: u32,
    /// How many of the first primes stay to the end, to hold the result.
    base_primes: usize,
    primes: Vec<u64>,
}

impl Chain {
    /// A chain for `depth` multiplications at a scale of `2^scale_bits`, whose results may reach
    /// `2^headroom_bits`. The ring's dimension is also its number of real slots.
    pub fn new(
        ring_dimension: usize,
        depth: usize,
        scale_bits: u32,
        headroom_bits: u32,
    ) -> Result<Self> {
        let base_primes = scale_bits.saturating_add(headroom_bits).saturating_add(1);
        let base_primes = base_primes.div_ceil(MAX_PRIME_BITS) as usize;
        check_sizes(ring_dimension, depth, scale_bits, base_primes)?;
        let mut primes = primes_below(MAX_PRIME_BITS, ring_dimension, base_primes, &[])?;
        primes.extend(primes_below(scale_bits, ring_dimension, depth, &primes)?);
        Ok(Self { ring_dimension, scale_bits, base_primes, primes })
    }

    /// A chain whose result lies under one prime of 45 bits, not 49. Its transforms are faster.
    pub fn narrow(ring_dimension: usize, depth: usize, scale_bits: u32) -> Result<Self> {
        check_sizes(ring_dimension, depth, scale_bits, 1)?;
        let mut primes = primes_below(NARROW_PRIME_BITS, ring_dimension, 1, &[])?;
        primes.extend(primes_below(scale_bits, ring_dimension, depth, &primes)?);
        Ok(Self { ring_dimension, scale_bits, base_primes: 1, primes })
    }

    /// A chain of 32,768 slots whose ciphertexts a [`Bootstrapper`](crate::Bootstrapper) can bring
    /// back to `depth` levels.
    ///
    /// The bootstrap spends the base primes, so a ciphertext may come to it at level 0. There are
    /// two of them up to a scale of 2^34, and three above. With a scale of 2^33, 16 levels leave
    /// room for four special primes.
    pub fn bootstrappable(depth: usize, scale_bits: u32) -> Result<Self> {
        let ring_dimension = BOOTSTRAP_SLOTS;
        check_sizes(ring_dimension, depth, scale_bits, 1)?;
        // Bits to spare cost no time, and make the bootstrap more precise.
        let (more, bits) = match scale_bits + BOOTSTRAP_BASE_BITS - MAX_PRIME_BITS {
            ..=MAX_PRIME_BITS => (1, MAX_PRIME_BITS),
            needed => (2, needed / 2 + 5),
        };
        let mut primes = primes_below(MAX_PRIME_BITS, ring_dimension, 1, &[])?;
        primes.extend(primes_below(bits, ring_dimension, more, &primes)?);
        primes.extend(primes_below(scale_bits, ring_dimension, depth, &primes)?);
        Ok(Self { ring_dimension, scale_bits, base_primes: 1 + more, primes })
    }

    /// Every prime but the first is a level.
    pub(crate) fn of_primes(ring_dimension: usize, scale_bits: u32, primes: &[u64]) -> Self {
        Self { ring_dimension, scale_bits, base_primes: 1, primes: primes.to_vec() }
    }

    /// The number of real values in a ciphertext, which is the ring's dimension.
    pub fn slots(&self) -> usize {
        self.ring_dimension
    }

    /// The level of a fresh ciphertext.
    pub fn depth(&self) -> usize {
        self.primes.len() - self.base_primes
    }

    /// The scale of a fresh ciphertext.
    pub fn scale(&self) -> f64 {
        2f64.powi(self.scale_bits as i32)
    }

    /// The bits of the primes that hold a result, at level 0.
    pub fn base_bits(&self) -> u32 {
        self.primes_at(0).iter().map(|prime| prime.ilog2() + 1).sum()
    }

    /// The prime by which a product at `level` is rescaled.
    pub fn divisor(&self, level: usize) -> Result<f64> {
        match self.primes.get(self.limbs(level) - 1) {
            Some(&prime) if level > 0 => Ok(prime as f64),
            _ => Err(Error::OutOfLevels),
        }
    }

    /// The size of a stored ciphertext at `level`.
    pub fn stored_bytes(&self, level: usize) -> usize {
        2 * self.packed_bytes(self.primes_at(level))
    }

    /// The memory that a ciphertext at `level` takes.
    pub fn resident_bytes(&self, level: usize) -> usize {
        2 * self.limbs(level) * self.ring_dimension * size_of::<u64>()
    }

    pub(crate) fn packed_bytes(&self, primes: &[u64]) -> usize {
        primes.iter().map(|prime| (prime.ilog2() as usize + 1) * self.ring_dimension / 8).sum()
    }

    pub(crate) fn limbs(&self, level: usize) -> usize {
        self.base_primes.saturating_add(level)
    }

    pub(crate) fn primes_at(&self, level: usize) -> &[u64] {
        &self.primes[..self.limbs(level).min(self.primes.len())]
    }

    pub(crate) fn primes(&self) -> &[u64] {
        &self.primes
    }

    /// `steps` as the shortest rotation to the same effect.
    pub(crate) fn normalized(&self, steps: isize) -> isize {
        let (slots, half) = (self.slots() as isize, self.slots() as isize / 2);
        let left = steps.rem_euclid(slots);
        if left > half { left - slots } else { left }
    }

    /// Checks that `values` can be encoded at `level` and `scale`.
    pub(crate) fn admit(&self, values: &[f64], level: usize, scale: f64) -> Result<Metadata> {
        let problem = if values.len() > self.slots() {
            format!("{} values do not fit in {} slots", values.len(), self.slots())
        } else if level > self.depth() {
            format!("level {level} is above the chain's top, {}", self.depth())
        } else if !(scale.is_finite() && scale > 0.0) {
            format!("{scale} is no scale")
        } else if let Some(slot) = values.iter().position(|v| !(v * scale * 1e6).is_finite()) {
            format!("slot {slot} is not a number, or is too large to encode")
        } else {
            return Ok(Metadata { level, scale });
        };
        Err(Error::Operand(problem))
    }

    /// Checks a chain that was read, not built.
    pub(crate) fn validate(&self) -> Result<()> {
        let depth = self.primes.len().checked_sub(self.base_primes).unwrap_or(usize::MAX);
        check_sizes(self.ring_dimension, depth, self.scale_bits, self.base_primes)?;
        check_primes(&self.primes, self.ring_dimension)
    }
}

pub(crate) fn check_primes(primes: &[u64], ring_dimension: usize) -> Result<()> {
    for (index, &prime) in primes.iter().enumerate() {
        if !is_suitable_prime(prime, ring_dimension) || primes[..index].contains(&prime) {
            return Err(Error::Parameters(format!("{prime} cannot be a prime of this ring")));
        }
    }
    Ok(())
}

pub(crate) fn secure_modulus_bits(ring_dimension: usize) -> Result<u32> {
    let row = SECURE_MODULUS_BITS.iter().find(|row| row.0 == ring_dimension);
    row.map(|row| row.1).ok_or_else(|| {
        Error::Parameters(format!(
            "the ring's dimension is {ring_dimension}; use 8192, 16384, 32768 or 65536"
        ))
    })
}

fn check_sizes(ring: usize, depth: usize, scale_bits: u32, base_primes: usize) -> Result<()> {
    secure_modulus_bits(ring)?;
    let problem = if !(MIN_SCALE_BITS..=MAX_PRIME_BITS).contains(&scale_bits) {
        format!("the scale has {scale_bits} bits; use {MIN_SCALE_BITS} to {MAX_PRIME_BITS}")
    } else if !(1..=MAX_BASE_PRIMES).contains(&base_primes) {
        format!("results need {base_primes} primes; at most {MAX_BASE_PRIMES} can hold them")
    } else if depth > MAX_DEPTH {
        format!("a depth of {depth} is beyond every secure ring")
    } else {
        return Ok(());
    };
    Err(Error::Parameters(problem))
}
