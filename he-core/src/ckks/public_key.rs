//! Public-key encryption.

use super::ciphertext::{Ciphertext, Polynomials};
use super::context::Basis;
use super::evaluation_key::Samples;
use super::sampling::Sampler;
use crate::ring::Terms;
use crate::{Context, Result};
use rayon::prelude::*;
use zeroize::Zeroizing;

/// The key with which anyone can encrypt.
pub struct PublicKey {
    context: Context,
    samples: Samples,
}

impl PublicKey {
    pub(super) fn new(context: &Context, samples: Samples) -> Self {
        Self { context: context.clone(), samples }
    }

    /// Encrypts `values`, padded with zeros, at the top of the chain and at its scale.
    pub fn encrypt(&self, values: &[f64]) -> Result<Ciphertext> {
        let chain = self.context.chain();
        self.encrypt_at(values, chain.depth(), chain.scale())
    }

    /// Encrypts `values`, padded with zeros, at a given level and scale.
    pub fn encrypt_at(&self, values: &[f64], level: usize, scale: f64) -> Result<Ciphertext> {
        let (chain, ring) = (self.context.chain(), self.context.ring());
        let standing = chain.admit(values, level, scale)?;
        let noise = || Sampler::new().noise(ring.dimension);
        let ((message, blind), (body_noise, mask_noise)) = rayon::join(
            || {
                (
                    self.context.encoder().encode(values, scale),
                    Sampler::new().ternary(ring.dimension),
                )
            },
            || rayon::join(noise, noise),
        );
        let primes = ring.primes[..chain.limbs(level)].par_iter();
        let limbs = primes.zip(&self.samples.limbs).map(|(prime, key)| {
            let (blind, [body, mask]) = (Zeroizing::new(prime.polynomial(&blind)), &key[0]);
            let mut parts =
                [message.polynomial(prime, Some(&body_noise)), prime.polynomial(&mask_noise)];
            let products = &[&blind[..], body, mask];
            prime.sum_into(&mut parts, Terms { products, accumulate: true, ..Terms::default() });
            parts
        });
        Ok(Ciphertext(Polynomials::new(&self.context, standing, limbs.collect())))
    }

    /// Its seed and its bit-packed residues.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.samples.to_bytes(self.context.ring())
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote under the same parameters.
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        let basis = Basis::without_special(context.chain().primes().len());
        Ok(Self::new(context, Samples::from_bytes(context.ring(), basis, 1, bytes)?))
    }
}
