//! Between ciphertexts of real numbers and one of complex numbers.

use super::{Limbs, StandardRing, SwitchingKey};
use crate::backend::Metadata;
use crate::ckks::ciphertext::{Ciphertext, Polynomials};
use crate::ring::standard::{doubled_part, joined};
use crate::ring::{Conversion, Limb, Prime, Ring, Terms, Upcoming};
use crate::{Context, Result};
use rayon::prelude::*;

/// The evaluations of `X^N`, which is `i` in every slot.
fn imaginary_unit(prime: &Prime, dimension: usize) -> Limb {
    let mut coefficients = vec![0.0; dimension];
    coefficients[dimension / 2] = 1.0;
    prime.polynomial(&coefficients)
}

fn product(prime: &Prime, left: &[u64], right: &[u64], addends: &[&[u64]]) -> Limb {
    let [sum] = prime.sum(Terms {
        products: &[left, right],
        addends: [addends, &[], &[]],
        ..Terms::default()
    });
    sum
}

impl StandardRing {
    /// The first of `parts` plus `i` times the second, if there is one, at level 0. They belong to
    /// the conjugate-invariant ring of `context`, whose base primes are this ring's first.
    pub fn enter(&self, context: &Context, parts: &[&Ciphertext]) -> Result<Limbs> {
        parts.iter().try_for_each(|part| context.accept(part.0.tag))?;
        let primes = context.ring().primes[..context.chain().limbs(0)].par_iter();
        let limbs = primes.zip(&self.ring.primes).enumerate().map(|(index, (real, standard))| {
            [0, 1].map(|half| {
                let centered = |part: &&Ciphertext| real.centered(part.0.at(index)[half]);
                let imaginary = parts.get(1).map(centered);
                standard.polynomial(&joined(&centered(&parts[0]), imaginary.as_deref()))
            })
        });
        Ok(limbs.collect())
    }

    /// The coefficients of the body and the mask, as fractions of the one prime that `x` has left.
    pub fn fractions(&self, x: &Limbs) -> [Vec<f64>; 2] {
        let prime = &self.ring.primes[0];
        let modulus = prime.modulus.0 as f64;
        x[0].each_ref().map(|part| prime.centered(part).iter().map(|c| c / modulus).collect())
    }

    /// Adds the public polynomial with these coefficients.
    pub fn add_plain(&self, x: &mut Limbs, coefficients: &[f64]) {
        x.par_iter_mut().zip(&self.ring.primes).for_each(|([body, _], prime)| {
            *body = prime.add(&[body, &prime.polynomial(coefficients)]);
        });
    }

    /// Twice the real part of `x`, and if `count` is 2 twice the imaginary one, as fresh
    /// ciphertexts of `context`, which is of this ring.
    pub fn separate(
        &self,
        x: &Limbs,
        conjugation: &SwitchingKey,
        context: &Context,
        count: usize,
    ) -> Vec<Ciphertext> {
        let (conjugate, chain) = (self.switch(x, conjugation), context.chain());
        let metadata = Metadata { level: chain.depth(), scale: chain.scale() };
        let parts = (0..count).map(|part| {
            let each = x.par_iter().zip(&conjugate).zip(&self.ring.primes);
            let limbs = each.map(|((x, conjugate), prime)| {
                if part == 0 {
                    return [0, 1].map(|half| prime.add(&[&x[half], &conjugate[half]]));
                }
                let unit = imaginary_unit(prime, self.ring.dimension);
                let negated = prime.scaled(&unit, prime.modulus.neg(1));
                [0, 1].map(|half| {
                    let products = &[&x[half][..], &negated, &conjugate[half], &unit];
                    let [sum] = prime.sum(Terms { products, ..Terms::default() });
                    sum
                })
            });
            Ciphertext(Polynomials::new(context, metadata, limbs.collect()))
        });
        parts.collect()
    }

    /// The first of `parts`, which are of this ring, plus `i` times the second, if there is one.
    pub fn unite(&self, parts: &[Ciphertext]) -> Limbs {
        let primes = self.ring.primes[..parts[0].0.limbs.len()].par_iter().enumerate();
        let limbs = primes.map(|(index, prime)| {
            let real = parts[0].0.at(index);
            let Some(imaginary) = parts.get(1) else { return real.map(|half| prime.add(&[half])) };
            let unit = imaginary_unit(prime, self.ring.dimension);
            [0, 1].map(|half| product(prime, imaginary.0.at(index)[half], &unit, &[real[half]]))
        });
        limbs.collect()
    }
}

/// The way from the standard ring's primes to the top of a chain that shares none of them.
pub(crate) struct Exit {
    context: Context,
    /// The conjugate-invariant ring under the primes that are left behind.
    ring: Ring,
}

impl Exit {
    pub fn new(context: &Context, primes: &[u64]) -> Result<Self> {
        let ring = Ring::new(context.chain().slots(), primes, context.simd())?;
        Ok(Self { context: context.clone(), ring })
    }

    /// The real part of `x`, whose secret is real, and if `count` is 2 the imaginary one. Each is
    /// multiplied by twice `factor`, and by the chain's modulus over that of `x`.
    pub fn leave(
        &self,
        from: &StandardRing,
        x: &Limbs,
        factor: u64,
        count: usize,
    ) -> Vec<Ciphertext> {
        let each = x.par_iter().zip(&from.ring.primes).zip(&self.ring.primes);
        let parts = each.map(|((halves, standard), real)| {
            let halves = halves.each_ref().map(|half| standard.centered(half));
            let part =
                |part| halves.each_ref().map(|f| real.polynomial(&doubled_part(f, part == 1)));
            (0..count).map(part).collect()
        });
        let parts: Vec<Vec<[Limb; 2]>> = parts.collect();
        let part =
            |part: usize| self.switch_modulus(parts.iter().map(|at| &at[part]).collect(), factor);
        (0..count).map(part).collect()
    }

    /// With `r` the remainder of `Q x` by the old modulus `M`, the rounded `Q x / M` is
    /// `(Q x - r) / M`. Under the primes of `Q` that is `-r / M`: one base conversion.
    fn switch_modulus(&self, x: Vec<&[Limb; 2]>, factor: u64) -> Ciphertext {
        let (ring, chain) = (self.context.ring(), self.context.chain());
        let targets =
            ring.primes[..chain.primes().len()].iter().map(|Prime { modulus, .. }| {
                let old = modulus.product(self.ring.primes.iter().map(|prime| prime.modulus.0));
                modulus.neg(modulus.inverse(old))
            });
        let targets: Vec<_> = targets.enumerate().collect();
        let remainders = [0, 1].map(|half| {
            let sources = x.iter().zip(&self.ring.primes).enumerate().map(|(index, (x, prime))| {
                let factors = chain.primes().iter().copied().chain([factor]);
                (index, &x[half][..], prime.modulus.product(factors))
            });
            Conversion::new(
                ring,
                self.ring.decompose(&sources.collect::<Vec<_>>()),
                targets.clone(),
            )
        });
        let limbs = (0..chain.primes().len()).into_par_iter().map(|index| {
            remainders.each_ref().map(|remainder| remainder.take(index, &mut Upcoming::default()))
        });
        let metadata = Metadata { level: chain.depth(), scale: chain.scale() };
        Ciphertext(Polynomials::new(&self.context, metadata, limbs.collect()))
    }
}
