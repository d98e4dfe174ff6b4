//! Exact base conversion: from a polynomial's residues under some primes to those under another.
//!
//! With `Q` the product of the primes `q` and `y_q = x (Q/q)^-1 mod q`, the representative of `x`
//! nearest to zero is `sum of y_q Q/q`, less `Q` times the rounded `sum of y_q / q`.

use super::kernels::Combination;
use super::{Limb, Ring, Upcoming, counted};
use rayon::prelude::*;
use std::sync::{Mutex, PoisonError};

const STRETCH: usize = 512;
/// A group has a target for every so many words of the parts.
const CACHED_WORDS: usize = 1 << 15;
const LARGEST_GROUP: usize = 6;
/// Up to so many primes, the multiple of `Q` to take off is small enough for a cheaper product.
const FEW_PRIMES: usize = 30;

pub(crate) struct Decomposed {
    primes: Vec<u64>,
    parts: Vec<Limb>,
    /// A lone part with centred words is its own nearest representative, and has none.
    overflow: Option<Limb>,
}

fn others(primes: &[u64], index: usize) -> impl Iterator<Item = u64> {
    primes[..index].iter().chain(&primes[index + 1..]).copied()
}

/// A polynomial on its way to several primes.
///
/// Every target reads all parts, and many parts outgrow the cache. So neighbouring targets get
/// their coefficients together, a stretch at a time, when the first of them is taken.
pub(crate) struct Conversion<'a> {
    ring: &'a Ring,
    source: Decomposed,
    /// The index of each prime, and a residue to multiply by.
    targets: Vec<(usize, u64)>,
    group_size: usize,
    groups: Vec<Mutex<Vec<Option<Limb>>>>,
}

impl<'a> Conversion<'a> {
    pub fn new(ring: &'a Ring, source: Decomposed, targets: Vec<(usize, u64)>) -> Self {
        let group_size =
            (source.parts.len() * ring.dimension / CACHED_WORDS).clamp(1, LARGEST_GROUP);
        let groups = targets.chunks(group_size).map(|_| Mutex::default()).collect();
        Self { ring, source, targets, group_size, groups }
    }

    /// The evaluations under the prime of one target.
    pub fn take(&self, target: usize, upcoming: &mut Upcoming<'_>) -> Limb {
        let (index, factor) = self.targets[target];
        let (prime, source) = (&self.ring.primes[index], &self.source);
        if source.overflow.is_none() && factor == 1 {
            let mut limb = prime.stale();
            counted(|| prime.kernels.forward(Some(&source.parts[0]), &mut limb, upcoming));
            return limb;
        }
        let (group, member) = (target / self.group_size, target % self.group_size);
        let mut limbs = self.groups[group].lock().unwrap_or_else(PoisonError::into_inner);
        if limbs.get(member).is_none_or(Option::is_none) {
            let targets = &self.targets[target - member..];
            *limbs = self.coefficients(&targets[..self.group_size.min(targets.len())]);
        }
        let mut limb = limbs[member].take().expect("the whole group was just computed");
        drop(limbs);
        counted(|| prime.kernels.forward(None, &mut limb, upcoming));
        limb
    }

    fn coefficients(&self, targets: &[(usize, u64)]) -> Vec<Option<Limb>> {
        let Decomposed { primes, parts, overflow } = &self.source;
        let sums = targets.iter().map(|&(index, factor)| {
            let prime = &self.ring.primes[index];
            let constant = |cofactor| prime.word(prime.modulus.mul(cofactor, factor));
            let cofactors =
                (0..parts.len()).map(|part| prime.modulus.product(others(primes, part)));
            let mut sources: Vec<_> =
                parts.iter().map(|part| &part[..]).zip(cofactors.map(constant)).collect();
            let whole = constant(prime.modulus.neg(prime.modulus.product(primes.iter().copied())));
            let mut small = overflow.as_deref().map(|words| (words, whole));
            sources.extend(small.take_if(|_| parts.len() > FEW_PRIMES));
            (prime, sources, small, prime.stale())
        });
        let mut sums: Vec<_> = sums.collect();
        let length =
            if targets.len() == 1 { self.ring.dimension } else { STRETCH.min(self.ring.dimension) };
        for start in (0..self.ring.dimension).step_by(length) {
            for (prime, sources, small, limb) in &mut sums {
                let terms = Combination { sources, small: *small };
                prime.kernels.combine(&mut limb[start..][..length], &terms, start);
            }
        }
        sums.into_iter().map(|sum| Some(sum.3)).collect()
    }
}

impl Ring {
    /// Each source is a prime's index, evaluations under it, and a residue to multiply them by.
    pub fn decompose(&self, sources: &[(usize, &[u64], u64)]) -> Decomposed {
        let primes: Vec<u64> =
            sources.iter().map(|source| self.primes[source.0].modulus.0).collect();
        let parts = sources.par_iter().enumerate().map(|(index, &(prime, evaluations, factor))| {
            let prime = &self.primes[prime];
            let cofactor = prime.modulus.product(others(&primes, index));
            let factor = prime.modulus.mul(factor, prime.modulus.inverse(cofactor));
            let mut part = prime.stale();
            let next = sources.get(index + 1).map(|source| source.1);
            let upcoming = &mut Upcoming::new(next.into_iter().collect());
            counted(|| prime.kernels.inverse(evaluations, factor, &mut part, upcoming));
            part
        });
        let parts: Vec<Limb> = parts.collect();
        if parts.len() == 1 && self.primes[0].kernels.is_centered() {
            return Decomposed { primes, parts, overflow: None };
        }
        let mut overflow = Limb::stale(self.dimension);
        for (stretch, words) in overflow.chunks_mut(STRETCH).enumerate() {
            let mut fractions = [0.0; STRETCH];
            for (source, part) in sources.iter().zip(&parts) {
                self.primes[source.0]
                    .kernels
                    .add_fractions(&part[stretch * STRETCH..], &mut fractions);
            }
            self.primes[0].kernels.round(&fractions, words);
        }
        Decomposed { primes, parts, overflow: Some(overflow) }
    }

    /// The coefficients, nearest to zero, of the polynomial with `limbs` under the first primes.
    pub fn centered_coefficients(&self, limbs: &[Limb]) -> Vec<f64> {
        // Garner's mixed radix, with digits on both sides of zero.
        let mut residues: Vec<Limb> =
            self.primes.iter().zip(limbs).map(|(prime, limb)| prime.coefficients(limb)).collect();
        let (mut values, mut radix) = (vec![0.0; self.dimension], 1.0);
        for index in 0..residues.len() {
            let (done, later) = residues.split_at_mut(index + 1);
            let modulus = self.primes[index].modulus;
            let digits = || done[index].iter().map(|&residue| modulus.centered(residue));
            values
                .iter_mut()
                .zip(digits())
                .for_each(|(value, digit)| *value += digit as f64 * radix);
            for (prime, residues) in self.primes[index + 1..].iter().zip(later) {
                let next = prime.modulus;
                let divide = next.multiplier(next.inverse(modulus.0));
                let offset = (modulus.0 / next.0 + 1) * next.0;
                for (residue, digit) in residues.iter_mut().zip(digits()) {
                    *residue = next.times((*residue + offset).wrapping_add_signed(-digit), divide);
                }
            }
            radix *= modulus.0 as f64;
        }
        residues.iter_mut().for_each(zeroize::Zeroize::zeroize);
        values
    }
}
