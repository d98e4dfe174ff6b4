//! The hot loops for one prime, in five instruction sets. All `unsafe` code lives below here.
//!
//! Each set keeps residues as 64-bit *words* of its own: integers, or doubles. Only `encode`,
//! `decode` and `position` tell them apart, so everything above this module is written once.
#![allow(unsafe_code)]
#![cfg_attr(not(any(target_arch = "x86_64", target_arch = "aarch64")), allow(dead_code, unused))]

mod bits;
mod double_butterflies;
mod doubles;
mod gather;
#[cfg(any(target_arch = "x86_64", test))]
mod ifma;
#[cfg(any(target_arch = "x86_64", test))]
mod ifma_butterflies;
mod lanes;
pub(super) mod pages;
mod portable;
mod portable_transform;
mod prefetch;
mod set;
mod simd;
mod sums;
#[cfg(test)]
pub(super) mod tests;
mod tiles;
mod transform;
mod vector;

use super::modulus::Modulus;
use crate::{Error, Result};
pub(crate) use bits::GROUP;
pub(crate) use gather::gather;
pub(crate) use prefetch::Upcoming;
pub use simd::Simd;
pub(crate) use sums::{Combination, Terms};
pub(crate) use tiles::{Stretch, Total, Wiring};

/// Slices hold one word for each coefficient or evaluation of a polynomial.
pub(crate) trait Kernels: Send + Sync {
    /// Whether words mean the same under every prime, as the whole numbers nearest to zero.
    fn is_centered(&self) -> bool;
    /// Turns residues in `0..p` into words.
    fn encode(&self, residues: &mut [u64]);
    /// Turns words into residues in `0..p`.
    fn decode(&self, words: &mut [u64]);
    /// Where the evaluation lies that files hold at `index`. It is its own inverse.
    fn position(&self, index: usize) -> usize;
    /// Appends the residues, each in as many bits as the prime has.
    fn pack(&self, words: &[u64], bytes: &mut Vec<u8>);
    /// The reverse, which tells whether every residue was below the prime.
    fn unpack(&self, bytes: &[u8], words: &mut [u64]) -> bool;
    /// Reduces whole numbers of magnitude below 2^51 into words.
    fn lift(&self, integers: &[f64], words: &mut [u64]);
    /// From coefficients, in `words` or else in `from`, to evaluations. If words are centred, the
    /// coefficients may be those of another prime.
    fn forward(&self, from: Option<&[u64]>, words: &mut [u64], upcoming: &mut Upcoming<'_>);
    /// From evaluations to coefficients times the residue `factor`.
    fn inverse(&self, from: &[u64], factor: u64, to: &mut [u64], upcoming: &mut Upcoming<'_>);
    /// Multiplies a whole limb by the residue `factor`.
    fn scale(&self, words: &mut [u64], factor: u64);
    /// Fills one, two or three outputs with the terms' sums, reading the terms from `offset` on.
    fn sum(&self, outputs: &mut [&mut [u64]], terms: &Terms<'_>, offset: usize);
    /// Fills `output` likewise, with coefficients that only `forward` may read.
    fn combine(&self, output: &mut [u64], terms: &Combination<'_>, offset: usize);
    /// Adds up the products that `wiring` lists.
    fn spun_sums(&self, wiring: &Wiring, stretch: Stretch<'_>);
    /// Adds each word, as a fraction of the prime, to `fractions`.
    fn add_fractions(&self, words: &[u64], fractions: &mut [f64]);
    /// Rounds sums of such fractions to words that mean the same under every prime.
    fn round(&self, fractions: &[f64], words: &mut [u64]);
}

/// Which ring a transform serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Form {
    /// The conjugate-invariant ring, with a real slot for each coefficient.
    Invariant,
    /// Polynomials modulo `X^N + 1`, with a complex slot for every two coefficients.
    Standard,
}

impl Form {
    /// The root of unity `psi`. Stored evaluations depend on it: the standard ring's is that of
    /// `tfhe-ntt`, and the other's is the smaller square root of that.
    fn root(self, modulus: Modulus, dimension: usize) -> u64 {
        let (generator, exponent) = modulus.root_of_unity(2 * dimension);
        if self == Self::Standard {
            return modulus.pow(generator, exponent);
        }
        let psi = modulus.pow(generator, exponent / 2);
        psi.min(modulus.neg(psi))
    }
}

pub(crate) fn kernels(
    simd: Simd,
    form: Form,
    modulus: Modulus,
    dimension: usize,
) -> Result<Box<dyn Kernels>> {
    let set = match simd {
        #[cfg(target_arch = "x86_64")]
        Simd::Avx512Ifma => {
            vector::Avx512Ifma::detect().map(|cpu| ifma::kernels(cpu, form, modulus, dimension))
        }
        #[cfg(target_arch = "x86_64")]
        Simd::Avx512F => doubles::kernels::<vector::Eight>(form, modulus, dimension),
        #[cfg(target_arch = "x86_64")]
        Simd::Avx2 => doubles::kernels::<vector::Four>(form, modulus, dimension),
        #[cfg(target_arch = "aarch64")]
        Simd::Neon => doubles::kernels::<vector::Neon>(form, modulus, dimension),
        Simd::Portable => Some(portable::kernels(form, modulus, dimension)?),
        _ => None,
    };
    set.ok_or_else(|| Error::Parameters(format!("this processor has no {}", simd.name())))
}

/// Adding and subtracting this rounds a double of magnitude below 2^51 to a whole number.
const ROUNDER: f64 = (3u64 << 51) as f64;
