//! Public-key encryption.

use super::ciphertext::{Ciphertext, Polynomials};
use super::context::Basis;
use super::evaluation_key::Samples;
use super::sampling::{Sampler, Small};
use crate::backend::Metadata;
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
        let metadata = self.context.chain().admit(values, level, scale)?;
        Ok(self.encrypted(values, metadata, false))
    }

    /// The same with a sixteenth of the noise: that of one rescaling. It encrypts under one more
    /// prime and divides by it. At the top of the chain that takes
    /// [`with_fine_top`](crate::Parameters::with_fine_top).
    pub fn encrypt_finely(&self, values: &[f64], level: usize, scale: f64) -> Result<Ciphertext> {
        let metadata = self.context.chain().admit(values, level, scale)?;
        let has_next_prime = self.context.chain().limbs(level) < self.samples.limbs.len();
        Ok(self.encrypted(values, metadata, has_next_prime))
    }

    /// The message plus an encryption of zero, which `divides` by the next prime or not.
    fn encrypted(&self, values: &[f64], metadata: Metadata, divides: bool) -> Ciphertext {
        let (ring, limbs) = (self.context.ring(), self.context.chain().limbs(metadata.level));
        let noise = || Sampler::new().noise(ring.dimension);
        let ((message, blind), noises) = rayon::join(
            || {
                let message = self.context.encoder().encode(values, metadata.scale);
                (message, Sampler::new().ternary(ring.dimension))
            },
            || rayon::join(noise, noise),
        );
        let mut noises = [noises.0, noises.1];
        if divides {
            self.subtract_remainders(&mut noises, &blind, limbs);
        }
        let divisor = if divides { ring.primes[limbs].modulus.0 } else { 1 };
        let limbs = ring.primes[..limbs].par_iter().zip(&self.samples.limbs).map(|(prime, key)| {
            let (share, [body, mask]) = (prime.modulus.inverse(divisor), &key[0]);
            let blind = Zeroizing::new(prime.combination(&[(&blind, share)]));
            let mut parts = [
                prime.combination(&[(&noises[0], share), (&message.below(prime), 1)]),
                prime.combination(&[(&noises[1], share)]),
            ];
            let products = &[&blind[..], body, mask];
            prime.sum_into(&mut parts, Terms { products, accumulate: true, ..Terms::default() });
            parts
        });
        Ciphertext(Polynomials::new(&self.context, metadata, limbs.collect()))
    }

    /// Takes from each noise what keeps its part of the encryption from being a multiple of the
    /// prime at `index`. The division then needs no transform of its own under the other primes.
    fn subtract_remainders(&self, noises: &mut [Small; 2], blind: &[f64], index: usize) {
        let (prime, [body, mask]) =
            (&self.context.ring().primes[index], &self.samples.limbs[index][0]);
        let blind = Zeroizing::new(prime.polynomial(blind));
        let parts = Zeroizing::new(
            prime.sum::<2>(Terms { products: &[&blind, body, mask], ..Terms::default() }),
        );
        let (whole, half) = (prime.modulus.0 as i64, prime.modulus.0 as i64 / 2);
        noises.par_iter_mut().zip(&*parts).for_each(|(noise, part)| {
            for (noise, &residue) in
                noise.iter_mut().zip(&Zeroizing::new(prime.coefficients(part))[..])
            {
                let sum = residue as i64 + *noise as i64;
                *noise -= (sum - (whole & ((half - sum) >> 63))) as f64;
            }
        });
    }

    /// Its seed and its bit-packed residues.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.samples.to_bytes(self.context.ring())
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote under the same parameters.
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        let basis = Basis::without_special(context.parameters().public_key_limbs());
        Ok(Self::new(context, Samples::from_bytes(context.ring(), basis, 1, bytes)?))
    }
}
