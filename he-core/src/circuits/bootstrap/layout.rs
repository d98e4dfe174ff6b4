//! The primes, matrices and scales of a bootstrap. All follow from the chain.
//!
//! Stored keys depend on every number here, so a change needs a new `CIRCUIT` beside this one.

use super::fourier::Window;
use super::{DIMENSION, MESSAGE_RATIO, SLOTS, reduction};
use crate::chain::secure_modulus_bits;
use crate::ckks::standard::{Split, Steps};
use crate::ring::modulus::{MAX_PRIME_BITS, primes_below};
use crate::{Chain, Error, Result};
use std::f64::consts::TAU;

/// The number that stored parameters give to this layout.
pub(super) const CIRCUIT: u32 = 1;

/// The windows of the matrices, each with its number of baby steps.
const TO_COEFFICIENTS: [(Window, isize); 3] =
    [(window(0, 4), 8), (window(4, 5), 8), (window(9, 6), 8)];
const TO_SLOTS: [(Window, isize); 3] = [(window(6, 4), 8), (window(3, 3), 8), (window(0, 3), 8)];
/// The first window on the way to the slots. Its diagonals are part of the keys that raise.
const RAISING: Window = window(10, 5);

/// The modulus to which the mask is rounded before it is raised.
pub(super) const RAISED_FROM: f64 = (1u64 << 36) as f64;
/// The scale after the raise. A larger one hides more of the keys' noise, and leaves less for the
/// next matrices.
pub(super) const RAISED_SCALE: f64 = (1u64 << 50) as f64;
/// The fewest bits in the sine's scale, for which the last key switch adds little noise.
const SINE_BITS: usize = 40;

const fn window(lowest: u32, bits: u32) -> Window {
    Window { lowest, bits }
}

/// One matrix.
pub(super) struct Stage {
    pub window: Window,
    pub steps: Steps,
    pub split: Split,
    pub scale: f64,
    pub rescales: bool,
}

/// The primes of ciphertexts, and from `first_special` on the special ones.
pub(super) struct Primes {
    pub all: Vec<u64>,
    pub first_special: usize,
}

impl Primes {
    pub fn of(&self, split: Split) -> Vec<u64> {
        [&self.all[..split.limbs], &self.all[self.first_special..][..split.special]].concat()
    }
}

pub(super) struct Layout {
    /// Before the raise: the chain's base primes.
    pub low: Primes,
    /// After it: primes as large as they can be, so as few.
    pub high: Primes,
    pub to_coefficients: Vec<Stage>,
    pub raising: Stage,
    pub to_slots: Vec<Stage>,
    /// The chain on which the sine runs.
    pub reduction: Chain,
    pub conjugation: Split,
    /// The switch back to the chain's own secret.
    pub returning: Split,
    /// The sine's scale, for an input at the chain's.
    pub sine_scale: f64,
    /// The whole number that brings it to the chain's scale on the way out.
    pub exit_factor: u64,
}

impl Layout {
    pub fn new(chain: &Chain) -> Result<Self> {
        check(chain)?;
        let (base, bits) = (chain.primes_at(0), MAX_PRIME_BITS as usize);
        let special = primes_below(MAX_PRIME_BITS, SLOTS, base.len() + 1, chain.primes())?;
        let low = Primes { all: [base, &special].concat(), first_special: base.len() };

        // Leaving multiplies by twice the ratio of the moduli. The sine is smaller than the message.
        let gain = chain.scale() * MESSAGE_RATIO / (2.0 * TAU);
        let last = (length(chain.primes()) + SINE_BITS - gain.log2() as usize).div_ceil(bits);
        let returning = split(last, SLOTS)?;
        let (reduced, raised) = (last + reduction::LEVELS, last + reduction::LEVELS + 2);
        let splits =
            [split(raised, DIMENSION)?; 2].into_iter().chain([split(raised - 1, DIMENSION)?]);
        let (splits, conjugation): (Vec<_>, _) = (splits.collect(), split(reduced, DIMENSION)?);
        let special = splits.iter().chain([&conjugation, &returning]).map(|split| split.special);
        let count = raised + special.max().unwrap_or(1);
        let all = primes_below(MAX_PRIME_BITS, DIMENSION, count, chain.primes())?;
        let reduction = Chain::of_primes(DIMENSION, MAX_PRIME_BITS, &all[..reduced]);
        let natural = gain * (logarithm(&all[..last]) - logarithm(chain.primes())).exp2();
        let exit_factor = (natural / reduction.scale()).ceil();

        // A transform that keeps lengths turns coefficients into slots larger by this factor.
        let growth = (SLOTS as f64).sqrt();
        let total = growth * logarithm(base).exp2() / (MESSAGE_RATIO * chain.scale());
        // Only the first matrix meets values at so small a scale that a key's noise would show.
        let whole =
            |extra| Split { limbs: base.len(), special: base.len() + extra, digit: base.len() };
        let to_coefficients = stages(&TO_COEFFICIENTS, &[1, 0, 0].map(whole), total, 0);
        let raising = Stage {
            window: RAISING,
            steps: RAISING.steps(1 << RAISING.bits),
            split: Split { limbs: raised + 1, special: 0, digit: raised + 1 },
            scale: RAISED_SCALE * all[raised] as f64 / (growth * RAISED_FROM),
            rescales: true,
        };
        let total = slot_scale(&reduction) * logarithm(&all[reduced..raised]).exp2() / RAISED_SCALE;
        Ok(Self {
            low,
            high: Primes { all, first_special: raised },
            to_coefficients,
            raising,
            to_slots: stages(&TO_SLOTS, &splits, total, raised - reduced),
            reduction,
            conjugation,
            returning,
            sine_scale: natural / exit_factor,
            exit_factor: exit_factor as u64,
        })
    }
}

/// The scale of the coefficients once they are slots. Doubled, by the separation of real and
/// imaginary parts, they are the sine's input at the scale of its chain.
pub(super) fn slot_scale(reduction: &Chain) -> f64 {
    reduction.scale() / (2.0 * reduction::RANGE)
}

fn check(chain: &Chain) -> Result<()> {
    chain.validate()?;
    let expected = Chain::bootstrappable(chain.depth(), chain.scale().log2().round() as u32);
    if expected.ok().as_ref() != Some(chain) {
        let problem = "this chain cannot be bootstrapped; make one with Chain::bootstrappable";
        return Err(Error::Parameters(problem.into()));
    }
    Ok(())
}

/// Matrices whose scales multiply to `total`, shared so that each adds the same error. The last
/// `rescaling` of them are followed by a rescaling.
fn stages(
    windows: &[(Window, isize)],
    splits: &[Split],
    total: f64,
    rescaling: usize,
) -> Vec<Stage> {
    let rounding: f64 = windows.iter().map(|(window, _)| window.rounding()).product();
    let precision = (total / rounding).powf(1.0 / windows.len() as f64);
    let stages =
        windows.iter().zip(splits).enumerate().map(|(index, (&(window, babies), &split))| Stage {
            window,
            steps: window.steps(babies),
            split,
            scale: precision * window.rounding(),
            rescales: index + rescaling >= windows.len(),
        });
    stages.collect()
}

/// The fewest digits that a uniform ternary secret of `dimension` has special primes for.
fn split(limbs: usize, dimension: usize) -> Result<Split> {
    let allowed = secure_modulus_bits(dimension)?;
    let room = ((allowed / MAX_PRIME_BITS) as usize).saturating_sub(limbs);
    if room == 0 {
        let bits = (limbs as u32 + 1) * MAX_PRIME_BITS;
        return Err(Error::Insecure { bits, allowed, ring_dimension: dimension });
    }
    let digit = limbs.div_ceil(limbs.div_ceil(room));
    Ok(Split { limbs, special: digit, digit })
}

/// The bits that the primes take when stored.
pub(super) fn length(primes: &[u64]) -> usize {
    primes.iter().map(|prime| prime.ilog2() as usize + 1).sum()
}

fn logarithm(primes: &[u64]) -> f64 {
    primes.iter().map(|&prime| (prime as f64).log2()).sum()
}
