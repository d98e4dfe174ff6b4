//! What a circuit asks of its keys, as a dry run records it.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What a key switch is applied to. A product is about to be divided by a prime, and its noise
/// with it, so its keys get by with fewer special primes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Operand {
    Ciphertext,
    Product,
    Cubic,
}

impl Operand {
    /// By how many of the chain's primes it is about to be divided.
    pub fn rescalings(self) -> usize {
        match self {
            Self::Ciphertext => 0,
            Self::Product => 1,
            Self::Cubic => 2,
        }
    }
}

/// Key switches at one site share their digits and special primes, so they can share work too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Site {
    pub operand: Operand,
    pub level: usize,
}

/// Which secret a key switches from, and which rotation follows. Here `t` is the secret `s` rotated
/// by the steps given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Key {
    /// From `s^2`: it relinearizes.
    Square,
    /// From `s`, with a rotation.
    Rotation(isize),
    /// From `s^2`, with a rotation.
    RotatedSquare(isize),
    /// From `t`.
    Spun(isize),
    /// From `s * t`.
    SpunProduct(isize),
    /// From `s^3`.
    Cube,
}

impl Key {
    /// The steps of the rotation that follows the switch.
    pub fn rotation(self) -> Option<isize> {
        match self {
            Self::Rotation(steps) | Self::RotatedSquare(steps) => Some(steps),
            Self::Square | Self::Cube | Self::Spun(_) | Self::SpunProduct(_) => None,
        }
    }
}

impl std::fmt::Display for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Square => write!(f, "a product"),
            Self::Cube => write!(f, "a cubic"),
            Self::Rotation(steps) => write!(f, "a rotation by {steps}"),
            Self::RotatedSquare(steps) => write!(f, "a product rotated by {steps}"),
            Self::Spun(steps) => write!(f, "a pack spun by {steps}"),
            Self::SpunProduct(steps) => write!(f, "a product with a pack spun by {steps}"),
        }
    }
}

/// The work outside key switches, counted in limbs: one polynomial under one prime.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    /// Products of two limbs, each added to a sum.
    pub products: usize,
    /// Limbs read from memory or written to it.
    pub moved: usize,
    /// Limbs of the polynomials that were rescaled without a key switch.
    pub rescaled: usize,
    /// Limbs of the masks that were encoded.
    pub encoded: usize,
    /// Those masks.
    pub masks: usize,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SiteUsage {
    /// How often each key is used.
    pub keys: BTreeMap<Key, usize>,
    /// Polynomials raised to the special primes.
    pub raised: usize,
    /// Polynomials divided back.
    pub lowered: usize,
}

/// The operations that a [`Plain`](crate::Plain) back end has seen.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Usage {
    /// Additions of two ciphertexts, those within sums of products included.
    pub additions: usize,
    /// Products of two ciphertexts.
    pub multiplications: usize,
    /// Products of a ciphertext and a public vector.
    pub plain_multiplications: usize,
    /// Rotations by any number of steps but zero.
    pub rotations: usize,
    /// Relinearizations.
    pub relinearizations: usize,
    pub(crate) sites: BTreeMap<Site, SiteUsage>,
    pub(crate) work: Work,
}

impl Usage {
    /// Rotations and relinearizations, the costly operations.
    pub fn key_switches(&self) -> usize {
        self.rotations + self.relinearizations
    }

    pub(crate) fn record(&mut self, site: Site, keys: &[Key], raised: usize, lowered: usize) {
        if keys.is_empty() {
            return;
        }
        let usage = self.sites.entry(site).or_default();
        usage.raised += raised;
        usage.lowered += lowered;
        for &key in keys {
            *usage.keys.entry(key).or_default() += 1;
            match key {
                Key::Rotation(_) | Key::Spun(_) => self.rotations += 1,
                _ => self.relinearizations += 1,
            }
        }
    }
}
