//! A chain with the special primes and keys of one circuit, held to 128-bit security.

mod switch;

use crate::chain::{check_primes, secure_modulus_bits};
use crate::cost::Costs;
use crate::ring::modulus::{MAX_PRIME_BITS, primes_below};
use crate::usage::{Key, Site};
use crate::{Chain, Error, Plain, Result, Usage};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
pub(crate) use switch::Switch;
use switch::special_sizes;

/// Everything public that keys are made from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Parameters {
    chain: Chain,
    special_primes: Vec<u64>,
    switches: Vec<Switch>,
    /// Whether the public key is under the first special prime too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    has_fine_top: bool,
}

/// The number of each key.
pub(crate) struct KeyIndex(HashMap<(Site, Key), usize>);

impl KeyIndex {
    pub fn find(&self, site: Site, key: Key) -> Result<usize> {
        let missing = || Error::MissingKey(format!("{key} at level {}", site.level));
        self.0.get(&(site, key)).copied().ok_or_else(missing)
    }
}

fn bits(primes: &[u64]) -> f64 {
    primes.iter().map(|&prime| (prime as f64).log2()).sum()
}

impl Parameters {
    /// The fastest secure parameters for the circuit whose dry run on `chain` gave `usage`. Where
    /// two are about as fast, it takes the one with the smaller keys.
    pub fn new(chain: Chain, usage: &Usage) -> Result<Self> {
        chain.validate()?;
        let sites = || usage.sites.iter();
        let options = special_sizes(&chain)?.into_iter().filter_map(|sizes| {
            let each = sites().map(|(&site, usage)| Switch::best(&chain, site, usage, &sizes));
            let switches: Vec<_> = each.collect::<Option<_>>()?;
            let prices = switches
                .iter()
                .zip(sites())
                .map(|(switch, (_, usage))| switch.price(&chain, usage, &sizes));
            Some((prices.sum::<f64>(), switches, sizes))
        });
        let (_, switches, mut sizes) =
            options.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_else(|| {
                // Two special primes always work. Validation says that there is no room for them.
                let least = sites().filter_map(|(&site, usage)| Switch::least(&chain, site, usage));
                (0.0, least.collect(), vec![MAX_PRIME_BITS; 2])
            });
        sizes.truncate(switches.iter().map(|switch| switch.special).max().unwrap_or(0));
        let mut special_primes = Vec::new();
        for alike in sizes.chunk_by(u32::eq) {
            special_primes.extend(primes_below(
                alike[0],
                chain.slots(),
                alike.len(),
                chain.primes(),
            )?);
        }
        let parameters = Self { chain, special_primes, switches, has_fine_top: false };
        parameters.validate()?;
        Ok(parameters)
    }

    /// Lets [`encrypt_finely`](crate::PublicKey::encrypt_finely) work at the top of the chain too,
    /// if there is a special prime. The public key grows by that prime.
    pub fn with_fine_top(self) -> Self {
        Self { has_fine_top: !self.special_primes.is_empty(), ..self }
    }

    /// The noise of a fine encryption at `level`, in units of the noise of one rescaling.
    pub fn fine_noise(&self, level: usize) -> f64 {
        if self.chain.limbs(level) < self.public_key_limbs() { 1.0 } else { Plain::FRESH_NOISE }
    }

    /// The public key is under so many primes, counting the special ones after the chain's.
    pub(crate) fn public_key_limbs(&self) -> usize {
        self.chain.primes().len() + self.special_primes.len().min(usize::from(self.has_fine_top))
    }

    /// The slots, levels and scale.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The size in bits of the whole modulus, special primes included: what security depends on.
    pub fn log_qp(&self) -> u32 {
        (bits(self.chain.primes()) + bits(&self.special_primes)).ceil() as u32
    }

    /// The number of evaluation keys.
    pub fn key_count(&self) -> usize {
        self.switches.iter().map(Switch::key_count).sum()
    }

    /// The size of all evaluation keys when stored.
    pub fn stored_key_bytes(&self) -> usize {
        self.sum_over_digits(|switch| {
            self.chain.packed_bytes(self.chain.primes_at(switch.site.level))
                + self.chain.packed_bytes(&self.special_primes[..switch.special])
        })
    }

    /// The memory that all evaluation keys take.
    pub fn resident_key_bytes(&self) -> usize {
        let limb = self.chain.slots() * size_of::<u64>();
        self.sum_over_digits(|switch| {
            2 * limb * (self.chain.limbs(switch.site.level) + switch.special)
        })
    }

    /// The CPU time that everything in `usage`, a dry run on this chain, is predicted to take.
    ///
    /// The model is fixed, and calibrated on one core with AVX2, so every machine gives the same
    /// figure. A level for which there are no keys here counts as if it had the best.
    pub fn seconds(&self, usage: &Usage) -> f64 {
        let chain = &self.chain;
        let own: Vec<u32> = self.special_primes.iter().map(|prime| prime.ilog2() + 1).collect();
        let [largest, ..] = special_sizes(chain).unwrap_or_default();
        let switches = usage.sites.iter().filter_map(|(&site, usage)| {
            if let Some(switch) = self.switches.iter().find(|switch| switch.site == site) {
                return Some(switch.seconds(chain, usage, &own));
            }
            let best = Switch::best(chain, site, usage, &largest);
            Some(
                best.or_else(|| Switch::least(chain, site, usage))?.seconds(chain, usage, &largest),
            )
        });
        switches.sum::<f64>() + Costs { slots: self.chain.slots() }.work(&usage.work)
    }

    /// Checks parameters that were read, not built. [`Context`](crate::Context) always does.
    pub fn validate(&self) -> Result<()> {
        self.chain.validate()?;
        let (ring_dimension, bits) = (self.chain.slots(), self.log_qp());
        let allowed = secure_modulus_bits(ring_dimension)?;
        if bits > allowed {
            return Err(Error::Insecure { bits, allowed, ring_dimension });
        }
        check_primes(&self.all_primes(), ring_dimension)?;
        let is_sound = |switch: &Switch| {
            let limbs = self.chain.limbs(switch.site.level);
            switch.site.level <= self.chain.depth()
                && (1..=self.special_primes.len()).contains(&switch.special)
                && switch.digits.iter().all(|size| (1..=limbs).contains(size))
                && switch.digits.iter().sum::<usize>() == limbs
                && switch.keys().all(|key| match key {
                    Key::Square | Key::Cube => true,
                    Key::Rotation(steps)
                    | Key::RotatedSquare(steps)
                    | Key::Spun(steps)
                    | Key::SpunProduct(steps) => {
                        steps != 0 && self.chain.normalized(steps) == steps
                    }
                })
        };
        match self.switches.iter().find(|switch| !is_sound(switch)) {
            Some(switch) => Err(Error::Parameters(format!(
                "the keys of level {} do not fit the chain",
                switch.site.level
            ))),
            None => Ok(()),
        }
    }

    /// Checks that there is a key for everything that `usage` did.
    pub fn covers(&self, usage: &Usage) -> Result<()> {
        let mut needed =
            usage.sites.iter().flat_map(|(site, at)| at.keys.keys().map(move |key| (site, key)));
        let index = self.key_index();
        needed.try_for_each(|(&site, &key)| index.find(site, key).map(drop))
    }

    pub(crate) fn all_primes(&self) -> Vec<u64> {
        [self.chain.primes(), &self.special_primes].concat()
    }

    /// Every key, in the order that numbers them.
    pub(crate) fn keys(&self) -> impl Iterator<Item = (&Switch, Key)> {
        self.switches.iter().flat_map(|switch| switch.keys().map(move |key| (switch, key)))
    }

    pub(crate) fn key_index(&self) -> KeyIndex {
        KeyIndex(self.keys().map(|(switch, key)| (switch.site, key)).zip(0..).collect())
    }

    fn sum_over_digits(&self, digit_bytes: impl Fn(&Switch) -> usize) -> usize {
        self.keys().map(|(switch, _)| switch.digits.len() * digit_bytes(switch)).sum()
    }
}
