//! What each key of a bootstrap is for, and which secret hides it.

use super::layout::{Layout, Primes, Stage, length};
use super::{DIMENSION, SLOTS};
use crate::chain::secure_modulus_bits;
use crate::ckks::standard::{Split, conjugation_power, rotation_power};
use crate::{Error, Result};

/// The most bits of modulus for the sparse secret. The lattice estimator gives 164 bits of security
/// for this many, with a weight of 32 in dimension 2^16 (HomomorphicEncryption.org's SparseLWEkit).
const SPARSE_MODULUS_BITS: u32 = 117;

pub(super) const SEED_BYTES: usize = 32;

/// The three secrets that a ciphertext passes under.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Owner {
    /// The user's. In the standard ring it is still only as hard to find as in its own.
    Chain,
    /// A few coefficients of 1 and -1, which bound what the raise adds.
    Sparse,
    /// Uniform ternary in the standard ring, for everything under a large modulus.
    Dense,
}

#[derive(Clone, Copy)]
pub(super) struct Role {
    pub from: Owner,
    pub to: Owner,
    pub split: Split,
    /// The power that it substitutes for `X`.
    pub power: usize,
    /// For a key that raises, the diagonal that it carries too.
    pub diagonal: Option<isize>,
    pub is_after_raise: bool,
}

impl Role {
    /// Checks its modulus against the bound of the secret that hides it.
    pub fn check(&self, layout: &Layout) -> Result<()> {
        let (ring_dimension, allowed) = match self.to {
            Owner::Chain => (SLOTS, secure_modulus_bits(SLOTS)?),
            Owner::Sparse => (DIMENSION, SPARSE_MODULUS_BITS),
            Owner::Dense => (DIMENSION, secure_modulus_bits(DIMENSION)?),
        };
        match self.modulus_bits(layout) {
            bits if bits > allowed => Err(Error::Insecure { bits, allowed, ring_dimension }),
            _ => Ok(()),
        }
    }

    /// Its seed and its packed bodies.
    pub fn stored_bytes(&self, layout: &Layout) -> usize {
        SEED_BYTES + self.split.digits().len() * self.modulus_bits(layout) as usize * DIMENSION / 8
    }

    pub fn modulus_bits(&self, layout: &Layout) -> u32 {
        let primes: &Primes = if self.is_after_raise { &layout.high } else { &layout.low };
        length(&primes.of(self.split)) as u32
    }
}

impl Layout {
    /// Every key but those of the sine, in the order of their use.
    pub fn roles(&self) -> Vec<Role> {
        use Owner::{Chain, Dense, Sparse};
        let role = |from, to, split, power| Role {
            from,
            to,
            split,
            power,
            diagonal: None,
            is_after_raise: from == Dense || to == Dense,
        };
        let rotations = |stages: &[Stage], owner| -> Vec<Role> {
            let keys = stages.iter().flat_map(|stage| {
                let powers = stage.steps.rotations().map(|steps| rotation_power(SLOTS, steps));
                powers.map(move |power| role(owner, owner, stage.split, power))
            });
            keys.collect()
        };
        let mut roles = rotations(&self.to_coefficients, Chain);
        roles.push(role(Chain, Sparse, Split { limbs: 1, special: 1, digit: 1 }, 1));
        roles.extend([0].into_iter().chain(self.raising.steps.rotations()).map(|steps| Role {
            diagonal: Some(steps),
            ..role(Sparse, Dense, self.raising.split, rotation_power(SLOTS, steps))
        }));
        roles.extend(rotations(&self.to_slots, Dense));
        roles.push(role(Dense, Dense, self.conjugation, conjugation_power(SLOTS)));
        roles.push(role(Dense, Chain, self.returning, 1));
        roles
    }
}
