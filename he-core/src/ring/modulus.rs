//! Arithmetic on single residues, and the search for primes. For tables and constants only.

use crate::{Error, Result};
use tfhe_ntt::prime::is_prime64;

/// Below 2^50 for AVX-512 IFMA, and a bit less so that doubles hold unreduced sums exactly.
pub(crate) const MAX_PRIME_BITS: u32 = 49;
const MIN_PRIME_BITS: u32 = 24;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Modulus(pub u64);

impl Modulus {
    #[inline(always)]
    pub fn bits(self) -> u32 {
        self.0.ilog2() + 1
    }

    pub fn mul(self, a: u64, b: u64) -> u64 {
        (u128::from(a) * u128::from(b) % u128::from(self.0)) as u64
    }

    pub fn neg(self, a: u64) -> u64 {
        (self.0 - a % self.0) % self.0
    }

    pub fn product(self, factors: impl IntoIterator<Item = u64>) -> u64 {
        factors.into_iter().fold(1, |product, factor| self.mul(product, factor))
    }

    pub fn pow(self, base: u64, exponent: u64) -> u64 {
        (0..u64::BITS - exponent.leading_zeros()).rev().fold(1, |power, bit| {
            let square = self.mul(power, power);
            if exponent >> bit & 1 == 1 { self.mul(square, base) } else { square }
        })
    }

    pub fn inverse(self, a: u64) -> u64 {
        self.pow(a, self.0 - 2)
    }

    /// `first`, `first * ratio`, and so on.
    pub fn powers(self, first: u64, ratio: u64) -> impl Iterator<Item = u64> {
        let ratio = self.multiplier(ratio);
        std::iter::successors(Some(first), move |&power| Some(self.times(power, ratio)))
    }

    /// A generator of the roots of unity whose orders are powers of two, and its exponent in the
    /// root of order `order` that Tonelli and Shanks reach from minus one by square roots. With
    /// `p - 1 = odd * 2^s`, their root of `g^e` is `g^(e (odd + 1) / 2 + (-e odd mod 2^s) / 2)`.
    pub fn root_of_unity(self, order: usize) -> (u64, u64) {
        let twos = (self.0 - 1).trailing_zeros();
        let (odd, mask) = ((self.0 - 1) >> twos, (1u64 << twos) - 1);
        let non_square = (2..self.0).find(|&base| self.pow(base, self.0 / 2) != 1).unwrap_or(1);
        let exponent = (1..order.ilog2()).fold(1u64 << (twos - 1), |e, _| {
            let rest = e.wrapping_mul(odd).wrapping_neg() & mask;
            e.wrapping_mul(odd.div_ceil(2)).wrapping_add(rest / 2) & mask
        });
        (self.pow(non_square, odd), exponent)
    }

    /// The representative of `a` nearest to zero.
    #[inline(always)]
    pub fn centered(self, a: u64) -> i64 {
        a as i64 - (self.0 * u64::from(a > self.0 / 2)) as i64
    }

    /// A whole number of magnitude below the modulus that is congruent to the whole `value`.
    pub fn remainder(self, value: f64) -> f64 {
        // The division of doubles takes a step for each bit, that of integers a few in all.
        if value.abs() < 2f64.powi(126) {
            (value as i128 % i128::from(self.0)) as i64 as f64
        } else {
            value % self.0 as f64
        }
    }

    pub fn multiplier(self, value: u64) -> Multiplier {
        Multiplier { value, quotient: ((u128::from(value) << 64) / u128::from(self.0)) as u64 }
    }

    /// Shoup's product, for any `a`: no division and no branch.
    #[inline(always)]
    pub fn times(self, a: u64, by: Multiplier) -> u64 {
        let quotient = ((u128::from(a) * u128::from(by.quotient)) >> 64) as u64;
        self.shrink(a.wrapping_mul(by.value).wrapping_sub(quotient.wrapping_mul(self.0)))
    }

    /// Reduces a value below twice the modulus.
    #[inline(always)]
    pub fn shrink(self, a: u64) -> u64 {
        a.min(a.wrapping_sub(self.0))
    }
}

/// A constant factor with its share of 2^64.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Multiplier {
    pub value: u64,
    pub quotient: u64,
}

/// The conjugate-invariant ring of dimension N needs a root of unity of order 4N.
pub(crate) fn is_suitable_prime(candidate: u64, dimension: usize) -> bool {
    (1 << MIN_PRIME_BITS..1 << MAX_PRIME_BITS).contains(&candidate)
        && candidate % (4 * dimension as u64) == 1
        && is_prime64(candidate)
}

/// The `count` largest suitable primes of `bits` bits that are not `taken`.
pub(crate) fn primes_below(
    bits: u32,
    dimension: usize,
    count: usize,
    taken: &[u64],
) -> Result<Vec<u64>> {
    let order = 4 * dimension as u64;
    let candidates = ((1 << (bits - 1)) / order..(1 << bits) / order).rev().map(|k| k * order + 1);
    let free = candidates.filter(|p| !taken.contains(p) && is_suitable_prime(*p, dimension));
    let primes: Vec<u64> = free.take(count).collect();
    if primes.len() < count {
        let problem = format!("there are not {count} primes of {bits} bits; use a larger scale");
        return Err(Error::Parameters(problem));
    }
    Ok(primes)
}
