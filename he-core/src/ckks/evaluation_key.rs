//! Keys that relinearize or rotate, and the stored form that they share with the public key.

use super::ciphertext::{split, take};
use super::context::{Basis, Tag};
use super::digits::{Digit, Digits};
use super::key_switch::KeySwitch;
use super::sampling::{Seed, uniform};
use crate::parameters::Switch;
use crate::ring::{Automorphism, Limb, Ring};
use crate::usage::Key;
use crate::{Context, Error, Result};
use rayon::prelude::*;
use std::sync::Arc;

/// Ring-LWE samples, as `limbs[place][digit] = [body, mask]`. The masks are stored as their seed.
pub(super) struct Samples {
    pub seed: Seed,
    pub basis: Basis,
    pub limbs: Vec<Vec<[Limb; 2]>>,
}

impl Samples {
    /// Its limbs under one prime.
    pub fn at(&self, place: usize) -> impl Iterator<Item = &[u64]> {
        self.limbs[place].iter().flatten().map(|limb| &limb[..])
    }

    /// Each digit followed by its body and its mask, as the factors of a sum.
    pub fn times<'a>(
        &'a self,
        place: usize,
        digits: &'a [Digit<'_>],
    ) -> impl Iterator<Item = &'a [u64]> {
        let pairs = digits.iter().zip(&self.limbs[place]);
        pairs.flat_map(|(digit, [body, mask])| [&digit[..], body, mask])
    }

    pub fn to_bytes(&self, ring: &Ring) -> Vec<u8> {
        let mut bytes = self.seed.to_vec();
        for (place, digits) in self.limbs.iter().enumerate() {
            let prime = &ring.primes[self.basis.index(place)];
            digits.iter().for_each(|[body, _]| prime.pack(body, &mut bytes));
        }
        bytes
    }

    pub fn from_bytes(ring: &Ring, basis: Basis, digits: usize, mut bytes: &[u8]) -> Result<Self> {
        let seed = take(&mut bytes)?;
        let prime = |place| &ring.primes[basis.index(place)];
        let pieces =
            split(bytes, (0..basis.size()).map(|place| digits * prime(place).packed_length()))?;
        let limbs = pieces.into_par_iter().enumerate().map(|(place, mut piece)| {
            let prime = prime(place);
            (0..digits)
                .map(|digit| Ok([prime.unpack(&mut piece)?, uniform(seed, digit, place, prime)]))
                .collect()
        });
        Ok(Self { seed, basis, limbs: limbs.collect::<Result<_>>()? })
    }
}

/// A public key for one rotation, one spin or relinearization, at one level.
pub struct EvaluationKey {
    pub(super) switch: Switch,
    pub(super) kind: Key,
    pub(super) samples: Samples,
    pub(super) automorphism: Option<Arc<Automorphism>>,
    pub(super) tag: Tag,
}

impl EvaluationKey {
    pub(super) fn new(context: &Context, switch: &Switch, kind: Key, samples: Samples) -> Self {
        let automorphism = kind.rotation().map(|steps| context.ring().automorphism(steps));
        Self { switch: switch.clone(), kind, samples, automorphism, tag: context.tag() }
    }

    /// The digits of a polynomial, for this key and all others of its site.
    pub(super) fn digits<'a>(&self, ring: &'a Ring, own: Vec<&'a [u64]>) -> Digits<'a> {
        Digits::new(ring, self.samples.basis, self.switch.digits(), own)
    }

    pub(super) fn switching<'a>(&'a self, ring: &'a Ring, digits: &'a Digits<'a>) -> KeySwitch<'a> {
        let rotation = self.automorphism.as_deref();
        KeySwitch::new(ring, self.samples.basis, rotation).with_key(digits, &self.samples)
    }

    /// Its seed and its bit-packed residues.
    pub fn to_bytes(&self, context: &Context) -> Result<Vec<u8>> {
        context.accept(self.tag)?;
        Ok(self.samples.to_bytes(context.ring()))
    }

    /// Reads the key that stands at `index` in the order of
    /// [`SecretKey::evaluation_keys`](crate::SecretKey::evaluation_keys).
    pub fn from_bytes(context: &Context, index: usize, bytes: &[u8]) -> Result<Self> {
        let listed = context.parameters().keys().nth(index);
        let (switch, kind) =
            listed.ok_or_else(|| Error::Malformed("there are too many keys".into()))?;
        let samples = Samples::from_bytes(
            context.ring(),
            context.basis(switch),
            switch.digit_count(),
            bytes,
        )?;
        Ok(Self::new(context, switch, kind, samples))
    }
}
