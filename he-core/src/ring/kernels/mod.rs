//! The hot loops for one prime, in four instruction sets. All `unsafe` code lives below here.
//!
//! Each set keeps residues as 64-bit *words* of its own: integers, or doubles. Only `encode`,
//! `decode` and `position` tell them apart, so everything above this module is written once.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "x86_64")]
mod doubles;
#[cfg(any(target_arch = "x86_64", test))]
mod ifma;
mod integer;
pub(super) mod pages;
mod portable;
mod sums;
#[cfg(test)]
mod tests;
mod tiles;
mod wiring;

use super::modulus::Modulus;
use crate::{Error, Result};
#[cfg(target_arch = "x86_64")]
use doubles::{Doubles, Eight, Four, Vector};
pub(crate) use sums::Terms;
pub(crate) use tiles::{Stretch, Total};
pub(crate) use wiring::Wiring;

/// The instruction set that the hot loops use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Simd {
    /// 52-bit integer products, eight at a time.
    Avx512Ifma,
    /// Exact products of doubles, eight at a time.
    Avx512F,
    /// Exact products of doubles, four at a time.
    Avx2,
    /// Any processor.
    Portable,
}

impl Simd {
    /// Those that this processor has, the fastest first.
    pub fn available() -> Vec<Self> {
        let mut sets = Vec::new();
        #[cfg(target_arch = "x86_64")]
        {
            sets.extend(avx512::is_available().then_some(Self::Avx512Ifma));
            sets.extend(Eight::is_available().then_some(Self::Avx512F));
            sets.extend(Four::is_available().then_some(Self::Avx2));
        }
        sets.push(Self::Portable);
        sets
    }

    /// The fastest, unless the variable `VOLLEY_SIMD` names another.
    pub fn chosen() -> Result<Self> {
        let available = Self::available();
        let wanted = std::env::var("VOLLEY_SIMD").unwrap_or_default();
        let found = available.iter().find(|set| wanted.is_empty() || set.name() == wanted);
        found.copied().ok_or_else(|| {
            let names: Vec<_> = available.iter().map(|set| set.name()).collect();
            Error::Parameters(format!(
                "VOLLEY_SIMD is {wanted}; unset it, or name one that this processor has: {}",
                names.join(", ")
            ))
        })
    }

    /// Its name in `VOLLEY_SIMD`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Avx512Ifma => "avx512",
            Self::Avx512F => "avx512f",
            Self::Avx2 => "avx2",
            Self::Portable => "portable",
        }
    }
}

/// Slices hold one word for each coefficient or evaluation of a polynomial.
pub(crate) trait Kernels: Send + Sync {
    /// Turns residues in `0..p` into words.
    fn encode(&self, residues: &mut [u64]);
    /// Turns words into residues in `0..p`.
    fn decode(&self, words: &mut [u64]);
    /// Where the evaluation lies that files hold at `index`. It is its own inverse.
    fn position(&self, index: usize) -> usize;
    /// Reduces whole numbers of magnitude below 2^51 into words.
    fn lift(&self, integers: &[f64], words: &mut [u64]);
    /// From coefficients to evaluations.
    fn forward(&self, words: &mut [u64]);
    /// From evaluations to coefficients times the residue `factor`.
    fn inverse(&self, evaluations: &[u64], factor: u64, coefficients: &mut [u64]);
    /// Fills one, two or three outputs with the terms' sums, reading the terms from `offset` on.
    fn sum(&self, outputs: &mut [&mut [u64]], terms: &Terms<'_>, offset: usize);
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

pub(crate) fn kernels(
    simd: Simd,
    form: Form,
    modulus: Modulus,
    dimension: usize,
) -> Result<Box<dyn Kernels>> {
    let transform = || integer::Transform::new(form, modulus, dimension);
    match simd {
        #[cfg(target_arch = "x86_64")]
        Simd::Avx512Ifma if avx512::is_available() => Ok(Box::new(avx512::kernels(transform()?))),
        #[cfg(target_arch = "x86_64")]
        Simd::Avx512F if Eight::is_available() => {
            Ok(Box::new(Doubles::<Eight>::new(form, modulus, dimension)?))
        }
        #[cfg(target_arch = "x86_64")]
        Simd::Avx2 if Four::is_available() => {
            Ok(Box::new(Doubles::<Four>::new(form, modulus, dimension)?))
        }
        Simd::Portable => Ok(Box::new(portable::kernels(transform()?))),
        _ => Err(Error::Parameters(format!("this processor has no {}", simd.name()))),
    }
}

/// Adding and subtracting this rounds a double of magnitude below 2^51 to a whole number.
const ROUNDER: f64 = (3u64 << 51) as f64;
