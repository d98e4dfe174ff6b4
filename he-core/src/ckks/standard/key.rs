//! Keys that switch from any secret to any other.

use super::{Split, StandardRing};
use crate::ckks::evaluation_key::Samples;
use crate::ckks::sampling::{Sampler, uniform};
use crate::ring::modulus::Modulus;
use crate::ring::standard::{joined, substituted};
use crate::ring::{Automorphism, Terms};
use crate::{Result, SecretKey};
use rayon::prelude::*;
use zeroize::Zeroizing;

/// The coefficients of a secret of the standard ring. They are wiped when dropped.
pub(crate) struct Secret(Zeroizing<Vec<f64>>);

impl Secret {
    /// That of a key of the standard ring.
    pub fn of(key: &SecretKey) -> Self {
        Self(Zeroizing::new(key.to_bytes().iter().map(|&byte| f64::from(byte) - 1.0).collect()))
    }

    /// That of a key of the conjugate-invariant ring. It is no harder to find than it was there.
    pub fn of_real(key: &SecretKey) -> Self {
        Self(Zeroizing::new(joined(&Self::of(key).0, None)))
    }

    /// A new one in which exactly `weight` coefficients are 1 or -1.
    pub fn sparse(dimension: usize, weight: usize) -> Self {
        Self(Sampler::new().sparse(dimension, weight))
    }

    pub fn substituted(&self, power: usize) -> Self {
        Self(Zeroizing::new(substituted(&self.0, power)))
    }

    /// What the substitution of `power` turns into this secret.
    pub fn before(&self, power: usize) -> Self {
        let dimension = self.0.len() as u64;
        self.substituted(Modulus(2 * dimension).pow(power as u64, dimension - 1) as usize)
    }
}

/// A key switch, and the substitution that goes with it.
pub(crate) struct SwitchingKey {
    pub(super) split: Split,
    pub(super) samples: Samples,
    pub(super) substitution: Automorphism,
}

impl StandardRing {
    /// A stored key: `carried`, times a public `factor` if there is one, encrypted under `hiding`.
    pub fn new_key(
        &self,
        split: Split,
        carried: &Secret,
        factor: Option<&[f64]>,
        hiding: &Secret,
    ) -> Vec<u8> {
        let (ring, basis, mut sampler) = (&self.ring, self.basis(split), Sampler::new());
        let seed = sampler.seed();
        let noises: Vec<_> = split.digits().map(|_| sampler.noise(ring.dimension)).collect();
        let negated = Zeroizing::new(hiding.0.iter().map(|value| -value).collect::<Vec<_>>());
        let limbs = (0..split.size()).into_par_iter().map(|place| {
            let prime = &ring.primes[basis.index(place)];
            let negated = Zeroizing::new(prime.polynomial(&negated));
            let factor = factor.map(|factor| prime.polynomial(factor));
            // As in every key, limbs under a ciphertext's primes are divided by the special ones.
            let divisor = if place < split.limbs { basis.special_product(ring, place) } else { 1 };
            let share = prime.word(prime.modulus.inverse(divisor));
            let each = split.digits().zip(&noises).enumerate().map(|(digit, (own, noise))| {
                let mask = uniform(seed, digit, place, prime);
                let noise = Zeroizing::new(prime.polynomial(noise));
                let carried =
                    own.contains(&place).then(|| Zeroizing::new(prime.polynomial(&carried.0)));
                let (mut products, mut addends) = (vec![&mask[..], &negated[..]], Vec::new());
                match (&carried, &factor) {
                    (Some(carried), Some(factor)) => products.extend([&carried[..], &factor[..]]),
                    (Some(carried), None) => addends.push(&carried[..]),
                    (None, _) => {}
                }
                let [body] = prime.sum(Terms {
                    products: &products,
                    scaled: &[(&noise, share)],
                    addends: [&addends, &[], &[]],
                    ..Terms::default()
                });
                [body, mask]
            });
            each.collect()
        });
        Samples { seed, basis, limbs: limbs.collect() }.to_bytes(ring)
    }

    pub fn read_key(&self, split: Split, power: usize, bytes: &[u8]) -> Result<SwitchingKey> {
        let (ring, digits) = (&self.ring, split.digits().len());
        let samples = Samples::from_bytes(ring, self.basis(split), digits, bytes)?;
        Ok(SwitchingKey { split, samples, substitution: Automorphism::substituting(ring, power) })
    }

    pub fn write_key(&self, key: &SwitchingKey) -> Vec<u8> {
        key.samples.to_bytes(&self.ring)
    }
}
