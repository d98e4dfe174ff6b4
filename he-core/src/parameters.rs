//! A chain with the special primes and keys of one circuit, held to 128-bit security.

use crate::chain::{check_primes, secure_modulus_bits};
use crate::cost::Costs;
use crate::ring::modulus::{MAX_PRIME_BITS, primes_below};
use crate::usage::{Key, Operand, Site, SiteUsage};
use crate::{Chain, Error, Result, Usage};
use serde::{Deserialize, Serialize};
use std::collections::HashMap;
use std::ops::Range;

/// By how many bits the divisor of a key switch exceeds its digits. At two, the key's noise
/// equals the rounding's; the rest pays for sums over digits and rotations.
const NOISE_MARGIN_BITS: f64 = 4.0;

/// Everything public that keys are made from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Parameters {
    chain: Chain,
    special_primes: Vec<u64>,
    switches: Vec<Switch>,
}

/// How keys are switched at one site. Each level has its own split, and its own keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Switch {
    pub site: Site,
    /// How many of the special primes it uses.
    pub special: usize,
    /// How many primes of the chain each digit takes, from the first on.
    digits: Vec<usize>,
    /// The steps of each rotation key, and zero for the key that relinearizes.
    keys: Vec<isize>,
    /// The keys of the other kinds, which follow those.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    spin_keys: Vec<Key>,
}

impl Switch {
    pub fn digits(&self) -> impl Iterator<Item = Range<usize>> {
        self.digits.iter().scan(0, |end, &size| {
            *end += size;
            Some(*end - size..*end)
        })
    }

    fn keys(&self) -> impl Iterator<Item = Key> {
        let numbered = |&steps: &isize| if steps == 0 { Key::Square } else { Key::Rotation(steps) };
        self.keys.iter().map(numbered).chain(self.spin_keys.iter().copied())
    }

    pub fn digit_count(&self) -> usize {
        self.digits.len()
    }

    /// The fewest digits that `special` primes allow, if any do.
    fn with_special(chain: &Chain, site: Site, usage: &SiteUsage, special: usize) -> Option<Self> {
        let primes = chain.primes_at(site.level);
        let rescale =
            if site.operand == Operand::Product { bits(&primes[primes.len() - 1..]) } else { 0.0 };
        let allowed = (special as u32 * MAX_PRIME_BITS) as f64 + rescale - NOISE_MARGIN_BITS;
        let (mut digits, mut rest) = (Vec::new(), primes);
        while !rest.is_empty() {
            let size =
                (1..=rest.len()).take_while(|&size| bits(&rest[..size]) <= allowed).last()?;
            digits.push(size);
            rest = &rest[size..];
        }
        let (mut keys, mut spin_keys) = (Vec::new(), Vec::new());
        for &key in usage.keys.keys() {
            match key {
                Key::Square => keys.push(0),
                Key::Rotation(steps) => keys.push(steps),
                _ => spin_keys.push(key),
            }
        }
        keys.sort_unstable();
        Some(Self { site, special, digits, keys, spin_keys })
    }

    /// The best of the splits that the chain's ring has room for.
    fn fastest(chain: &Chain, site: Site, usage: &SiteUsage) -> Option<Self> {
        let allowed = secure_modulus_bits(chain.slots()).ok()?;
        let affordable = (f64::from(allowed) - bits(chain.primes())) / f64::from(MAX_PRIME_BITS);
        // Two special primes always work. If they are unaffordable, validation says so.
        let counts = 1..=chain.limbs(site.level) + 1;
        let mut options =
            counts.filter_map(|special| Self::with_special(chain, site, usage, special));
        let smallest = options.next();
        let others = options.take_while(|option| option.special <= affordable as usize);
        let cost = |option: &Self| option.seconds(chain, usage);
        smallest.into_iter().chain(others).min_by(|a, b| cost(a).total_cmp(&cost(b)))
    }

    fn seconds(&self, chain: &Chain, usage: &SiteUsage) -> f64 {
        Costs { slots: chain.slots() }.switches(usage, &self.digits, self.special)
    }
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
    /// The fastest secure parameters for the circuit whose dry run on `chain` gave `usage`.
    pub fn new(chain: Chain, usage: &Usage) -> Result<Self> {
        chain.validate()?;
        let sites = usage.sites.iter();
        let switches: Vec<_> =
            sites.filter_map(|(&site, usage)| Switch::fastest(&chain, site, usage)).collect();
        let special = switches.iter().map(|switch| switch.special).max().unwrap_or(0);
        let special_primes = primes_below(MAX_PRIME_BITS, chain.slots(), special, chain.primes())?;
        let parameters = Self { chain, special_primes, switches };
        parameters.validate()?;
        Ok(parameters)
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
        self.switches.iter().map(|switch| switch.keys.len() + switch.spin_keys.len()).sum()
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
        let switches = usage.sites.iter().filter_map(|(&site, usage)| {
            match self.switches.iter().find(|switch| switch.site == site) {
                Some(switch) => Some(switch.seconds(&self.chain, usage)),
                None => {
                    Some(Switch::fastest(&self.chain, site, usage)?.seconds(&self.chain, usage))
                }
            }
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
                    Key::Square => true,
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
