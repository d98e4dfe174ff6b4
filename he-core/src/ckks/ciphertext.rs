//! Ciphertexts, unfinished products and masks: polynomials with a level and a scale.

use super::context::{Context, Tag};
use crate::backend::Metadata;
use crate::ring::Limb;
use crate::{Error, Leveled, Result};
use rayon::prelude::*;
use std::sync::Arc;

/// `PARTS` polynomials, as `limbs[prime][part]`. Public for the back end's types; not exported.
#[derive(Clone)]
pub struct Polynomials<const PARTS: usize> {
    pub(super) limbs: Vec<[Arc<Limb>; PARTS]>,
    pub(super) metadata: Metadata,
    pub(super) tag: Tag,
}

impl<const PARTS: usize> Polynomials<PARTS> {
    pub(super) fn new(context: &Context, metadata: Metadata, limbs: Vec<[Limb; PARTS]>) -> Self {
        let limbs = limbs.into_iter().map(|parts| parts.map(Arc::new)).collect();
        Self { limbs, metadata, tag: context.tag() }
    }

    pub(super) fn at(&self, prime: usize) -> [&[u64]; PARTS] {
        self.limbs[prime].each_ref().map(|limb| &limb[..])
    }

    pub(super) fn part(&self, part: usize) -> Vec<&[u64]> {
        self.limbs.iter().map(|parts| &parts[part][..]).collect()
    }
}

/// An encrypted vector of real numbers. Clones share their memory.
#[derive(Clone)]
pub struct Ciphertext(pub(super) Polynomials<2>);

impl Leveled for Ciphertext {
    fn level(&self) -> usize {
        self.0.metadata.level
    }

    fn scale(&self) -> f64 {
        self.0.metadata.scale
    }

    fn lowered(&self, level: usize) -> Self {
        let (mut lowered, dropped) = (self.0.clone(), self.level().saturating_sub(level));
        lowered.limbs.truncate(lowered.limbs.len() - dropped);
        lowered.metadata.level -= dropped;
        Self(lowered)
    }

    fn with_scale(mut self, scale: f64) -> Self {
        self.0.metadata.scale = scale;
        self
    }
}

impl Ciphertext {
    /// Its level, its scale and its bit-packed residues. There is no checksum or version here:
    /// whoever stores the bytes adds them.
    pub fn to_bytes(&self, context: &Context) -> Result<Vec<u8>> {
        context.accept(self.0.tag)?;
        let mut bytes = Vec::with_capacity(context.chain().stored_bytes(self.level()) + 24);
        bytes.extend((self.level() as u32).to_le_bytes());
        bytes.extend(self.scale().to_le_bytes());
        for (prime, parts) in context.ring().primes.iter().zip(&self.0.limbs) {
            parts.iter().for_each(|limb| prime.pack(limb, &mut bytes));
        }
        Ok(bytes)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote under the same parameters.
    pub fn from_bytes(context: &Context, mut bytes: &[u8]) -> Result<Self> {
        let level = u32::from_le_bytes(take(&mut bytes)?) as usize;
        let scale = f64::from_le_bytes(take(&mut bytes)?);
        let metadata = context.chain().admit(&[], level, scale);
        let metadata = metadata.map_err(|_| {
            Error::Malformed("a ciphertext has an impossible level or scale".into())
        })?;
        let primes = &context.ring().primes[..context.chain().limbs(level)];
        let pieces = split(bytes, primes.iter().map(|prime| 2 * prime.packed_length()))?;
        let limbs = primes
            .par_iter()
            .zip(pieces)
            .map(|(prime, mut piece)| Ok([prime.unpack(&mut piece)?, prime.unpack(&mut piece)?]));
        Ok(Self(Polynomials::new(context, metadata, limbs.collect::<Result<_>>()?)))
    }
}

impl std::fmt::Debug for Ciphertext {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Ciphertext").field(&self.0.metadata).finish()
    }
}

pub(super) fn take<const LENGTH: usize>(bytes: &mut &[u8]) -> Result<[u8; LENGTH]> {
    let (head, rest) = bytes.split_first_chunk().ok_or_else(wrong_length)?;
    *bytes = rest;
    Ok(*head)
}

/// Cuts all of `bytes` into pieces of the given lengths.
pub(super) fn split(mut bytes: &[u8], lengths: impl Iterator<Item = usize>) -> Result<Vec<&[u8]>> {
    let pieces: Option<Vec<_>> = lengths.map(|length| bytes.split_off(..length)).collect();
    pieces.filter(|_| bytes.is_empty()).ok_or_else(wrong_length)
}

fn wrong_length() -> Error {
    Error::Malformed("its length does not suit the parameters".into())
}
