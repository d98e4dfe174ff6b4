//! Exact base conversion: from a polynomial's residues under some primes to those under another.
//!
//! With `Q` the product of the primes `q` and `y_q = x (Q/q)^-1 mod q`, the representative of `x`
//! nearest to zero is `sum of y_q Q/q`, less `Q` times the rounded `sum of y_q / q`.

use super::{Limb, Ring, Terms, counted};
use rayon::prelude::*;

pub(crate) struct Decomposed {
    primes: Vec<u64>,
    parts: Vec<Limb>,
    overflow: Limb,
}

fn others(primes: &[u64], index: usize) -> impl Iterator<Item = u64> {
    primes[..index].iter().chain(&primes[index + 1..]).copied()
}

impl Ring {
    /// Each source is a prime's index, evaluations under it, and a residue to multiply them by.
    pub fn decompose(&self, sources: &[(usize, &[u64], u64)]) -> Decomposed {
        const STRETCH: usize = 512;
        let primes: Vec<u64> =
            sources.iter().map(|source| self.primes[source.0].modulus.0).collect();
        let parts = sources.par_iter().enumerate().map(|(index, &(prime, evaluations, factor))| {
            let prime = &self.primes[prime];
            let cofactor = prime.modulus.product(others(&primes, index));
            let factor = prime.modulus.mul(factor, prime.modulus.inverse(cofactor));
            let mut part = prime.stale();
            counted(|| prime.kernels.inverse(evaluations, factor, &mut part));
            part
        });
        let parts: Vec<Limb> = parts.collect();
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
        Decomposed { primes, parts, overflow }
    }

    /// The evaluations of `source` times the residue `factor`, under the prime at index `target`.
    pub fn convert(&self, source: &Decomposed, target: usize, factor: u64) -> Limb {
        let prime = &self.primes[target];
        let modulus = prime.modulus;
        let constant = |cofactor| prime.word(modulus.mul(cofactor, factor));
        let mut scaled: Vec<(&[u64], u64)> = Vec::with_capacity(source.parts.len() + 1);
        for (index, part) in source.parts.iter().enumerate() {
            scaled.push((part, constant(modulus.product(others(&source.primes, index)))));
        }
        let whole = modulus.product(source.primes.iter().copied());
        scaled.push((&source.overflow, constant(modulus.neg(whole))));
        let [mut limb] = prime.sum(Terms { scaled: &scaled, ..Terms::default() });
        counted(|| prime.kernels.forward(&mut limb));
        limb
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
