//! The digits and special primes of the key switches at one level, and how they are chosen.

use super::bits;
use crate::chain::secure_modulus_bits;
use crate::cost::{Costs, NARROW_PRIME_BITS};
use crate::ring::modulus::MAX_PRIME_BITS;
use crate::usage::{Key, Site, SiteUsage};
use crate::{Chain, Result};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// By how many bits the divisor of a key switch exceeds its digits. At two, the key's noise
/// equals the rounding's; the rest pays for sums over digits and rotations.
const NOISE_MARGIN_BITS: f64 = 4.0;
/// Every ring has more primes of this size than a chain can take.
const LEAST_SPECIAL_BITS: u32 = 30;

/// The bits of special primes that fill the chain's ring up to its bound: with the largest primes,
/// which allow the largest digits; with those whose transforms are the fastest; and with one large
/// one, for the switches that take no other.
pub(super) fn special_sizes(chain: &Chain) -> Result<[Vec<u32>; 3]> {
    let spare =
        secure_modulus_bits(chain.slots())?.saturating_sub(bits(chain.primes()).ceil() as u32);
    let (large, narrow) = (MAX_PRIME_BITS, NARROW_PRIME_BITS);
    Ok([(large, large), (narrow, narrow), (large, narrow)].map(|(first, others)| {
        let wanted = std::iter::once(first).chain(std::iter::repeat(others));
        let sizes = wanted.scan(spare, |spare, size| {
            let size = size.min(*spare);
            *spare -= size;
            Some(size)
        });
        sizes.take_while(|&size| size >= LEAST_SPECIAL_BITS).collect()
    }))
}

/// How keys are switched at one site. Each level has its own split, and its own keys.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Switch {
    pub site: Site,
    /// How many of the special primes it uses.
    pub special: usize,
    /// How many primes of the chain each digit takes, from the first on.
    pub(super) digits: Vec<usize>,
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

    pub(super) fn keys(&self) -> impl Iterator<Item = Key> {
        let numbered = |&steps: &isize| if steps == 0 { Key::Square } else { Key::Rotation(steps) };
        self.keys.iter().map(numbered).chain(self.spin_keys.iter().copied())
    }

    pub(super) fn key_count(&self) -> usize {
        self.keys.len() + self.spin_keys.len()
    }

    pub fn digit_count(&self) -> usize {
        self.digits.len()
    }

    /// The best split for some first special primes of these sizes, if they allow any.
    pub(super) fn best(
        chain: &Chain,
        site: Site,
        usage: &SiteUsage,
        sizes: &[u32],
    ) -> Option<Self> {
        let counts = 1..=sizes.len().min(chain.limbs(site.level) + 2);
        let options =
            counts.filter_map(|count| Self::with_special(chain, site, usage, &sizes[..count]));
        let priced = options.map(|option| (option.price(chain, usage, sizes), option));
        priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, option)| option)
    }

    /// The split with the fewest special primes, whether the ring has room for them or not.
    pub(super) fn least(chain: &Chain, site: Site, usage: &SiteUsage) -> Option<Self> {
        (1..=2)
            .find_map(|count| Self::with_special(chain, site, usage, &vec![MAX_PRIME_BITS; count]))
    }

    /// The fewest digits that special primes of these sizes allow, if any do.
    fn with_special(chain: &Chain, site: Site, usage: &SiteUsage, sizes: &[u32]) -> Option<Self> {
        let (primes, special) = (chain.primes_at(site.level), sizes.len());
        let rescale = bits(&primes[primes.len() - site.operand.rescalings()..]);
        let allowed = f64::from(sizes.iter().sum::<u32>()) + rescale - NOISE_MARGIN_BITS;
        let (mut digits, mut filled) = (Vec::new(), f64::INFINITY);
        for size in primes.chunks(1).map(bits) {
            if size > allowed {
                return None;
            }
            filled += size;
            match digits.last_mut() {
                Some(digit) if filled <= allowed => *digit += 1,
                _ => {
                    digits.push(1);
                    filled = size;
                }
            }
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

    /// Its time, and what the memory of its keys is worth in time.
    pub(super) fn price(&self, chain: &Chain, usage: &SiteUsage, sizes: &[u32]) -> f64 {
        let limbs = 2 * self.digits.len() * (chain.limbs(self.site.level) + self.special);
        self.seconds(chain, usage, sizes)
            + Costs { slots: chain.slots() }.keeping(limbs * self.key_count())
    }

    pub(super) fn seconds(&self, chain: &Chain, usage: &SiteUsage, sizes: &[u32]) -> f64 {
        let own = chain.primes_at(self.site.level).iter().map(|prime| prime.ilog2() + 1);
        let own = own.filter(|&size| size <= NARROW_PRIME_BITS).count();
        let special =
            sizes.iter().take(self.special).filter(|&&size| size <= NARROW_PRIME_BITS).count();
        let raised = usage.raised * (self.digits.len() * (own + special)).saturating_sub(own);
        let costs = Costs { slots: chain.slots() };
        costs.switches(usage, &self.digits, self.special)
            - costs.narrow_savings(raised + usage.lowered * own)
    }
}
