//! How many levels fit in a ring at 128-bit security.

use crate::Error;
use he_core::SECURE_MODULUS_BITS;

/// The smallest scale that is of use, and the largest that a prime allows.
pub(crate) const SCALE_BITS: [u32; 2] = [32, 48];
/// The size of the primes that hold the result, and of special primes.
pub(crate) const PRIME_BITS: u32 = 49;

/// With the two special primes that a rotation needs at the least.
pub(crate) fn least_modulus(depth: usize, bits: u32, base_primes: u32) -> u32 {
    depth.min(1 << 20) as u32 * bits + (base_primes + 2) * PRIME_BITS
}

/// Where the smallest scale would fit, it is too coarse.
pub(crate) fn too_deep(levels: usize) -> Error {
    let (_, allowed) = SECURE_MODULUS_BITS[SECURE_MODULUS_BITS.len() - 1];
    let bits = least_modulus(levels + 1, SCALE_BITS[0], 1).max(allowed + 1);
    Error::TooDeep { levels, bits, allowed }
}
