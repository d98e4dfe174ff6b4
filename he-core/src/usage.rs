//! What a circuit asks of its keys, as a dry run records it.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What a key switch is applied to. A product is about to be divided by a prime, and its noise
/// with it, so its keys get by with fewer special primes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Operand {
    Ciphertext,
    Product,
}

/// Key switches at one site share their digits and special primes, so they can share work too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Site {
    pub operand: Operand,
    pub level: usize,
}

/// The key that relinearizes has the one number of steps that no rotation needs.
pub(crate) const RELINEARIZE: isize = 0;

#[derive(Clone, Debug, Default)]
pub(crate) struct SiteUsage {
    /// How often each key is used, by its steps.
    pub keys: BTreeMap<isize, usize>,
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
}

impl Usage {
    /// Rotations and relinearizations, the costly operations.
    pub fn key_switches(&self) -> usize {
        self.rotations + self.relinearizations
    }

    pub(crate) fn record(&mut self, site: Site, keys: &[isize], raised: usize, lowered: usize) {
        if keys.is_empty() {
            return;
        }
        let usage = self.sites.entry(site).or_default();
        usage.raised += raised;
        usage.lowered += lowered;
        for &steps in keys {
            *usage.keys.entry(steps).or_default() += 1;
            match steps {
                RELINEARIZE => self.relinearizations += 1,
                _ => self.rotations += 1,
            }
        }
    }
}
