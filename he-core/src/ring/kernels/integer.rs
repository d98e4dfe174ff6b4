//! Kernels whose words are the residues themselves, around the negacyclic NTT of `tfhe-ntt`.
//!
//! With psi of order 4N and `i = psi^N`, a conjugate-invariant polynomial `a` is transformed as
//! `b_j = (a_j - i a_(N-j)) psi^-j`, and returns as `a_j = (b_j psi^j + i b_(N-j) psi^(N-j)) / 2`.
//! Either way that is `x_j f_j + x_(N-j) g_j` with two tables: the twist.

use super::sums::{self, Lanes};
use super::{Form, Kernels, ROUNDER, Stretch, Terms, Wiring, tiles};
use crate::ring::modulus::Modulus;
use crate::{Error, Result};
use tfhe_ntt::prime64::Plan;

pub(super) struct Transform {
    pub modulus: Modulus,
    form: Form,
    plan: Plan,
    forward: Twist,
    inverse: Twist,
}

#[derive(Default)]
struct Twist {
    own: Vec<u64>,
    mirrored: Vec<u64>,
}

impl Transform {
    pub fn new(form: Form, modulus: Modulus, dimension: usize) -> Result<Self> {
        let (plan, psi) = Self::plan_and_root(form, modulus, dimension)?;
        if form == Form::Standard {
            let [forward, inverse] = Default::default();
            return Ok(Self { modulus, form, plan, forward, inverse });
        }
        let (i, psi_inverse) = (modulus.pow(psi, dimension as u64), modulus.inverse(psi));
        let table = |first, ratio| modulus.powers(first, ratio).take(dimension).collect();
        let share = modulus.inverse(2 * dimension as u64);
        let mut forward =
            Twist { own: table(1, psi_inverse), mirrored: table(modulus.neg(i), psi_inverse) };
        let mut inverse =
            Twist { own: table(share, psi), mirrored: table(modulus.neg(share), psi_inverse) };
        // The constant term has no mirror image, so the inverse counts it twice.
        forward.mirrored[0] = 0;
        inverse.mirrored[0] = share;
        Ok(Self { modulus, form, plan, forward, inverse })
    }

    /// The plan, and psi: the smaller square root of the plan's own root of unity. The standard
    /// ring takes that root itself.
    pub fn plan_and_root(form: Form, modulus: Modulus, dimension: usize) -> Result<(Plan, u64)> {
        let unsuitable = || Error::Parameters(format!("{} has no root of unity", modulus.0));
        let plan = Plan::try_new(dimension, modulus.0).ok_or_else(unsuitable)?;
        let mut monomial = vec![0; dimension];
        monomial[1] = 1;
        plan.fwd(&mut monomial);
        if form == Form::Standard {
            return Ok((plan, monomial[0]));
        }
        let order = 4 * dimension as u64;
        let mut candidates = (2..1000).map(|base| modulus.pow(base, (modulus.0 - 1) / order));
        let generator = candidates.find(|&root| modulus.pow(root, order / 2) == modulus.0 - 1);
        let generator = generator.ok_or_else(unsuitable)?;
        let squares = modulus.powers(1, modulus.mul(generator, generator));
        let exponent = squares.take(2 * dimension).position(|square| square == monomial[0]);
        let psi = modulus.pow(generator, exponent.ok_or_else(unsuitable)? as u64);
        Ok((plan, psi.min(modulus.neg(psi))))
    }
}

/// Integer lanes, with what the twist needs beyond sums.
pub(super) trait IntegerLanes: Lanes + Send + Sync {
    fn reversed(self, words: Self::Words) -> Self::Words;
    /// Runs `work` where the compiler may use this instruction set.
    fn enabled(self, work: impl FnOnce());
}

pub(super) struct Integer<L> {
    pub lanes: L,
    pub transform: Transform,
}

impl<L: IntegerLanes> Integer<L> {
    /// Applies `twist` in place, and `factor` if there is one.
    #[inline(always)]
    fn twist(&self, words: &mut [u64], twist: &Twist, factor: Option<u64>) {
        let (lanes, modulus, length) = (self.lanes, self.transform.modulus, words.len());
        assert!(length == twist.own.len() && length.is_multiple_of(2 * L::WIDTH));
        let constant = modulus.mul(twist.own[0] + twist.mirrored[0], factor.unwrap_or(1));
        words[0] = modulus.times(words[0], modulus.multiplier(constant));
        let (words, splat) = (words.as_mut_ptr(), lanes.splat(factor.unwrap_or(1)));
        // The last step holds the middle word at both ends, and writes the same value twice.
        for low in (1..length / 2 + 1).step_by(L::WIDTH) {
            let high = length + 1 - L::WIDTH - low;
            // SAFETY: both vectors lie within `1..length`, in the words and in the tables.
            unsafe {
                let (front, back) = (lanes.load(words.add(low)), lanes.load(words.add(high)));
                for (at, own, mirror) in [(low, front, back), (high, back, front)] {
                    let own_factor = lanes.load(twist.own.as_ptr().add(at));
                    let mirror_factor = lanes.load(twist.mirrored.as_ptr().add(at));
                    let sum = lanes.multiply_add(lanes.zero(), own, own_factor);
                    let sum = lanes.multiply_add(sum, lanes.reversed(mirror), mirror_factor);
                    let mut result = lanes.reduce(sum);
                    if factor.is_some() {
                        result = lanes.reduce(lanes.multiply_add(lanes.zero(), result, splat));
                    }
                    lanes.store(words.add(at), result);
                }
            }
        }
    }
}

impl<L: IntegerLanes> Kernels for Integer<L> {
    fn encode(&self, _residues: &mut [u64]) {}

    fn decode(&self, _words: &mut [u64]) {}

    fn position(&self, index: usize) -> usize {
        index
    }

    fn lift(&self, integers: &[f64], words: &mut [u64]) {
        let prime = self.transform.modulus.0;
        let inverse = 1.0 / prime as f64;
        let whole = |value: f64| (value + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits());
        self.lanes.enabled(
            #[inline(always)]
            || {
                for (word, &integer) in words.iter_mut().zip(integers) {
                    let rest =
                        whole(integer).wrapping_sub(whole(integer * inverse).wrapping_mul(prime));
                    *word = rest.min(rest.wrapping_add(prime));
                }
            },
        );
    }

    fn forward(&self, words: &mut [u64]) {
        if self.transform.form == Form::Invariant {
            self.lanes.enabled(
                #[inline(always)]
                || self.twist(words, &self.transform.forward, None),
            );
        }
        self.transform.plan.fwd(words);
    }

    fn inverse(&self, evaluations: &[u64], factor: u64, coefficients: &mut [u64]) {
        if self.transform.form == Form::Standard {
            let modulus = self.transform.modulus;
            let share = modulus.mul(factor, modulus.inverse(evaluations.len() as u64));
            let terms = Terms { scaled: &[(evaluations, share)], ..Terms::default() };
            self.sum(&mut [&mut *coefficients], &terms, 0);
            return self.transform.plan.inv(coefficients);
        }
        coefficients.copy_from_slice(evaluations);
        self.transform.plan.inv(coefficients);
        self.lanes.enabled(
            #[inline(always)]
            || self.twist(coefficients, &self.transform.inverse, Some(factor)),
        );
    }

    fn sum(&self, outputs: &mut [&mut [u64]], terms: &Terms<'_>, offset: usize) {
        self.lanes.enabled(
            #[inline(always)]
            || sums::sum(self.lanes, outputs, terms, offset),
        );
    }

    fn spun_sums(&self, wiring: &Wiring, stretch: Stretch<'_>) {
        self.lanes.enabled(
            #[inline(always)]
            || tiles::spun_sums(self.lanes, wiring, stretch),
        );
    }

    fn add_fractions(&self, words: &[u64], fractions: &mut [f64]) {
        let inverse = 1.0 / self.transform.modulus.0 as f64;
        self.lanes.enabled(
            #[inline(always)]
            || {
                for (fraction, word) in fractions.iter_mut().zip(words) {
                    *fraction += (f64::from_bits(ROUNDER.to_bits() | word) - ROUNDER) * inverse;
                }
            },
        );
    }

    fn round(&self, fractions: &[f64], words: &mut [u64]) {
        for (word, fraction) in words.iter_mut().zip(fractions) {
            *word = (fraction + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits());
        }
    }
}
