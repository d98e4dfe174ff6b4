//! The tables of one parameter set.

use super::encoder::Encoder;
use crate::parameters::Switch;
use crate::ring::{Form, Ring};
use crate::{Chain, Error, Parameters, Result, Simd};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

/// Checked parameters and their precomputed tables. It holds no key, and is cheap to clone.
#[derive(Clone)]
pub struct Context(Arc<Tables>);

struct Tables {
    parameters: Parameters,
    ring: Ring,
    encoder: Encoder,
    simd: Simd,
    tag: Tag,
}

/// Equal for contexts whose polynomials mean the same.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Tag(u64);

impl Context {
    /// Refuses parameters below 128-bit security. Nothing encrypts without a context.
    pub fn new(parameters: Parameters) -> Result<Self> {
        Self::with_simd(parameters, Simd::chosen()?)
    }

    /// The same with a given instruction set. Stored keys and ciphertexts do not depend on it.
    pub fn with_simd(parameters: Parameters, simd: Simd) -> Result<Self> {
        Self::of_form(Form::Invariant, parameters, simd)
    }

    /// In the standard ring only sums, products and public numbers mean anything.
    pub(crate) fn of_form(form: Form, parameters: Parameters, simd: Simd) -> Result<Self> {
        parameters.validate()?;
        let (dimension, primes) = (parameters.chain().slots(), parameters.all_primes());
        let ring = Ring::of_form(form, dimension, &primes, simd)?;
        let mut hasher = DefaultHasher::new();
        (form, dimension, parameters.chain().depth(), primes, simd).hash(&mut hasher);
        let (encoder, tag) = (Encoder::new(dimension), Tag(hasher.finish()));
        Ok(Self(Arc::new(Tables { parameters, ring, encoder, simd, tag })))
    }

    /// What it was made from.
    pub fn parameters(&self) -> &Parameters {
        &self.0.parameters
    }

    pub(crate) fn simd(&self) -> Simd {
        self.0.simd
    }

    pub(super) fn chain(&self) -> &Chain {
        self.0.parameters.chain()
    }

    pub(super) fn ring(&self) -> &Ring {
        &self.0.ring
    }

    pub(super) fn encoder(&self) -> &Encoder {
        &self.0.encoder
    }

    pub(super) fn tag(&self) -> Tag {
        self.0.tag
    }

    pub(super) fn accept(&self, tag: Tag) -> Result<()> {
        if tag != self.0.tag {
            return Err(Error::Operand("it was made under other parameters".into()));
        }
        Ok(())
    }

    /// The ring's primes that a key switch works under: the level's, then the special ones.
    pub(super) fn basis(&self, switch: &Switch) -> Basis {
        let chain = self.chain();
        Basis {
            limbs: chain.limbs(switch.site.level),
            special: switch.special,
            first_special: chain.primes().len(),
        }
    }
}

impl std::fmt::Debug for Context {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Context").field(self.parameters()).finish()
    }
}

/// Some first primes of the chain, followed by some first special primes.
#[derive(Clone, Copy)]
pub(super) struct Basis {
    pub limbs: usize,
    special: usize,
    first_special: usize,
}

impl Basis {
    pub fn new(limbs: usize, special: usize, first_special: usize) -> Self {
        Self { limbs, special, first_special }
    }

    pub fn without_special(limbs: usize) -> Self {
        Self { limbs, special: 0, first_special: limbs }
    }

    pub fn size(self) -> usize {
        self.limbs + self.special
    }

    /// The ring's index of the prime at `place`.
    pub fn index(self, place: usize) -> usize {
        if place < self.limbs { place } else { self.first_special + place - self.limbs }
    }

    /// The product of the special primes, modulo the prime at `place`.
    pub fn special_product(self, ring: &Ring, place: usize) -> u64 {
        let special = &ring.primes[self.first_special..][..self.special];
        ring.primes[self.index(place)].modulus.product(special.iter().map(|prime| prime.modulus.0))
    }
}
