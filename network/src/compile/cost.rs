//! Rough costs, by counting, with which the compiler compares its choices.
//!
//! The unit is one transform of one limb. Other work is measured against that.

use super::design::degree_of;
use super::wiring::{Profile, Split};
use std::ops::Add;
use volley_model::blueprint::{Operation, Series};

/// One transform of one slot, in seconds.
const TRANSFORM: f64 = 2.6e-9;
/// A change of base, as a multiple of its transforms.
const CONVERSION: f64 = 1.35;
/// Reading one limb of a key or a pack from memory, and multiplying by it.
const READ: f64 = 0.2;
/// One product of two limbs that are in the cache.
const PRODUCT: f64 = 0.06;
/// Making one limb of a key or a pack, storing it and reading it in again.
const MAKE: f64 = 6.0;
/// Encoding a vector, before its transforms.
const ENCODE: f64 = 12.0;
/// Where memory has a price, packs stream from a file. Each limb is then read and unpacked for
/// every batch.
const STREAM: f64 = 1.5;
/// What a step holds only while it runs does not add up over the steps.
const TRANSIENT: f64 = 0.4;
const SPECIAL_BITS: usize = 49;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// In seconds.
    pub batch: f64,
    /// In seconds, once for all batches.
    pub setup: f64,
    pub bytes: f64,
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            batch: self.batch + other.batch,
            setup: self.setup + other.setup,
            bytes: self.bytes + other.bytes,
        }
    }
}

/// What costs depend on, and how they weigh against each other.
#[derive(Clone, Copy)]
pub(super) struct Prices {
    pub slots: usize,
    pub scale_bits: usize,
    /// The special primes that the ring's bound leaves room for.
    pub special: usize,
    /// Over which the setup is shared.
    pub batches: f64,
    /// The seconds of a batch that are worth spending to save one byte.
    pub byte: f64,
    /// The share of its keys that a step pays for. Between bootstraps, many steps use the same.
    pub key_share: f64,
    /// What a byte of weights, which may stay in a file, costs beside one of memory.
    pub pack_share: f64,
}

/// The parts of one key switch.
struct Switch {
    raise: f64,
    key: f64,
    lower: f64,
    key_limbs: f64,
}

/// A linear map, as far as its cost goes.
pub(super) struct Work<'a> {
    pub profile: &'a Profile,
    pub folds: &'a [Vec<isize>],
    pub spins: usize,
    pub is_public: bool,
    pub limbs: usize,
}

impl Prices {
    pub fn weigh(&self, cost: Cost) -> f64 {
        cost.batch + cost.setup / self.batches + cost.bytes * self.byte
    }

    fn cost(&self, batch: f64, setup: f64, limbs: f64) -> Cost {
        let seconds = TRANSFORM * self.slots as f64;
        Cost {
            batch: batch * seconds,
            setup: setup * seconds,
            bytes: limbs * 8.0 * self.slots as f64,
        }
    }

    /// A product's rescaling prime does the work of a special one.
    fn switch(&self, limbs: usize, is_product: bool) -> Switch {
        let options = (1..=self.special.max(2)).map(|special| {
            let digit =
                ((special * SPECIAL_BITS - 4) / self.scale_bits + usize::from(is_product)).max(1);
            let (size, digits) = ((limbs + special) as f64, limbs.div_ceil(digit) as f64);
            let key_limbs = 2.0 * digits * size;
            Switch {
                raise: digits * size * CONVERSION,
                key: key_limbs * READ,
                lower: 2.0 * size * CONVERSION,
                key_limbs,
            }
        });
        let whole = |it: &Switch| it.raise + it.key + it.lower;
        options.min_by(|a, b| whole(a).total_cmp(&whole(b))).expect("there are two options or more")
    }

    /// Of `ciphertexts` relinearizations.
    pub fn products(&self, ciphertexts: usize, limbs: usize) -> Cost {
        let Switch { raise, key, lower, .. } = self.switch(limbs, true);
        self.cost(ciphertexts as f64 * (raise + key + lower + limbs as f64), 0.0, 0.0)
    }

    /// Of an operation that works slot by slot.
    pub fn pointwise(&self, operation: &Operation, ciphertexts: usize, limbs: usize) -> Cost {
        let products = match operation {
            Operation::Polynomial { degree, .. } => degree.div_ceil(2),
            Operation::Series(series @ Series::Public(_)) => degree_of(series).isqrt() + 4,
            Operation::Series(series) => 3 * degree_of(series).isqrt(),
            Operation::Sum => 0,
            _ => 1,
        };
        self.products(products * ciphertexts, limbs)
    }

    pub fn linear(&self, work: &Work<'_>, split: Split) -> Cost {
        let Work { profile, folds, spins, is_public, limbs } = *work;
        let (rotation, product, size) =
            (self.switch(limbs, false), self.switch(limbs, true), limbs as f64);
        let (mut batch, mut keys, mut held) = (0.0, 0.0, 0.0);

        let mut most = 0.0f64;
        for (inputs, distances) in &profile.inputs {
            let babies = steps(distances, |distance| split.apply(distance).0).0;
            batch += *inputs as f64
                * (babies.min(1.0) * rotation.raise + babies * (rotation.key + rotation.lower));
            held += *inputs as f64 * (babies + 1.0) * 2.0 * size;
            most = most.max(babies);
        }
        keys += most * rotation.key_limbs;

        // Each part of a sum that is not under the secret is switched, and so is a giant step.
        let spun = 1.0 - 1.0 / spins as f64;
        let parts = if is_public { 0.0 } else { 1.0 + spun };
        let (mut outputs, mut most) = (0.0, 0.0f64);
        for (count, distances) in &profile.outputs {
            let (giants, stays) = steps(distances, |distance| split.apply(distance).1);
            let switched = parts * (giants + stays) + giants;
            let halves = if is_public { 0.0 } else { giants * spun / 2.0 };
            let lowered = if switched > 0.0 { (1.0 + halves) * product.lower } else { 2.0 * size };
            batch += *count as f64 * (switched * (product.raise + product.key) + lowered);
            (outputs, most) = (outputs + *count as f64, most.max(giants));
        }
        let spin_keys = if is_public { 0.0 } else { 2.0 * (spins - 1) as f64 };
        keys += (most * if spins == 1 && !is_public { 2.0 } else { 1.0 } + spin_keys)
            * product.key_limbs;
        held += (spins as f64 * (most + 1.0) * (2.0 + parts) + 2.0 * outputs) * size;

        let fold = self.switch(limbs.max(2) - 1, false);
        for moves in folds.iter().map(|steps| steps.len() as f64 - 1.0) {
            batch += outputs * (fold.raise + moves * (fold.key + size) + fold.lower);
            keys += moves * fold.key_limbs;
        }

        keys *= self.key_share;

        let pack = if is_public { size } else { 2.0 * size };
        let packs = profile.packs as f64;
        batch += profile.products as f64 * 2.0 * pack * PRODUCT
            + packs * pack * if self.byte > 0.0 { READ + STREAM } else { READ };
        let making = if is_public { pack } else { pack * MAKE };
        self.cost(
            batch,
            keys * MAKE + packs * (ENCODE + making),
            keys + held * TRANSIENT + packs * pack * self.pack_share,
        )
    }
}

/// How many different steps move anything, and whether one does not.
fn steps(distances: &[isize], step_of: impl Fn(isize) -> isize) -> (f64, f64) {
    let mut steps: Vec<isize> = distances.iter().map(|&distance| step_of(distance)).collect();
    steps.sort_unstable();
    steps.dedup();
    let stays = f64::from(u8::from(steps.binary_search(&0).is_ok()));
    (steps.len() as f64 - stays, stays)
}
