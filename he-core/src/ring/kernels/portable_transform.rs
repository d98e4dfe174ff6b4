//! The portable transform, around the negacyclic NTT of `tfhe-ntt`. It shares nothing with the
//! vectorized one, and is the reference for it.
//!
//! With psi of order 4N and `i = psi^N`, a conjugate-invariant polynomial `a` is transformed as
//! `b_j = (a_j - i a_(N-j)) psi^-j`, and returns as `a_j = (b_j psi^j + i b_(N-j) psi^(N-j)) / 2`.
//! Either way that is `x_j f_j + x_(N-j) g_j` with two tables: the twist.

use super::lanes::Lanes;
use super::portable::Scalar;
use super::transform::{Forward, Inverse};
use super::{Form, Upcoming};
use crate::{Error, Result};
use std::sync::Arc;
use tfhe_ntt::prime64::Plan;

pub(super) struct Twisted {
    lanes: Scalar,
    plan: Arc<Plan>,
    /// `f_j` and `g_j`. The standard ring has none.
    twist: Vec<[u64; 2]>,
}

impl Twisted {
    /// The forward transform and its inverse.
    pub fn both(lanes: Scalar, form: Form, dimension: usize) -> Result<[Self; 2]> {
        let modulus = lanes.modulus();
        let unsuitable = || Error::Parameters(format!("{} has no root of unity", modulus.0));
        let plan = Arc::new(Plan::try_new(dimension, modulus.0).ok_or_else(unsuitable)?);
        let mut twists = [Vec::new(), Vec::new()];
        if form == Form::Invariant {
            let psi = form.root(modulus, dimension);
            let (i, back) = (modulus.pow(psi, dimension as u64), modulus.inverse(psi));
            let table = |own, ratio, mirrored| {
                let pairs = modulus.powers(own, ratio).zip(modulus.powers(mirrored, back));
                pairs.take(dimension).map(<[u64; 2]>::from).collect()
            };
            let half = modulus.inverse(2);
            twists = [table(1, back, modulus.neg(i)), table(half, psi, modulus.neg(half))];
            // The constant term has no mirror image, so the inverse counts it twice.
            (twists[0][0][1], twists[1][0][1]) = (0, half);
        }
        Ok(twists.map(|twist| Self { lanes, plan: plan.clone(), twist }))
    }

    fn twist(&self, words: &mut [u64]) {
        let (lanes, length) = (self.lanes, self.twist.len());
        let twisted = |x, y, [own, mirrored]: [u64; 2]| {
            lanes.reduce(lanes.multiply_add(lanes.multiply_add(0, x, own), y, mirrored))
        };
        for low in (0..length).take(length / 2 + 1) {
            let high = (length - low) & (length - 1);
            let (x, y) = (words[low], words[high]);
            words[low] = twisted(x, y, self.twist[low]);
            words[high] = twisted(y, x, self.twist[high]);
        }
    }
}

impl Forward for Twisted {
    fn forward(&self, from: Option<&[u64]>, words: &mut [u64], _: &mut Upcoming<'_>) {
        from.inspect(|from| words.copy_from_slice(from));
        self.twist(words);
        self.plan.fwd(words);
    }
}

impl Inverse for Twisted {
    fn inverse(&self, from: &[u64], factor: u64, to: &mut [u64], _: &mut Upcoming<'_>) {
        let modulus = self.lanes.modulus();
        to.copy_from_slice(from);
        self.scale(to, modulus.mul(factor, modulus.inverse(from.len() as u64)));
        self.plan.inv(to);
        self.twist(to);
    }

    fn scale(&self, words: &mut [u64], factor: u64) {
        let modulus = self.lanes.modulus();
        let factor = modulus.multiplier(factor);
        words.iter_mut().for_each(|word| *word = modulus.times(*word, factor));
    }
}
