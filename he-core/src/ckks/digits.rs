//! The first step of a key switch: a polynomial's digits, each raised to every prime of a basis.

use super::context::Basis;
use crate::ring::{Conversion, Limb, Ring, Upcoming};
use rayon::prelude::*;
use std::ops::{Deref, Range};

pub(super) struct Digits<'a> {
    basis: Basis,
    own: Vec<&'a [u64]>,
    /// Each with the places of its own primes, which its conversion skips.
    digits: Vec<(Range<usize>, Conversion<'a>)>,
    /// Every limb that is not its own, as `[place][digit]`, once they are hoisted.
    hoisted: Vec<Vec<Option<Limb>>>,
}

/// One digit under one prime.
pub(super) enum Digit<'a> {
    Kept(&'a [u64]),
    Converted(Limb),
}

impl Deref for Digit<'_> {
    type Target = [u64];

    fn deref(&self) -> &[u64] {
        match self {
            Self::Kept(words) => words,
            Self::Converted(limb) => limb,
        }
    }
}

impl<'a> Digits<'a> {
    /// `own` holds the polynomial under the primes of all `ranges`.
    pub fn new(
        ring: &'a Ring,
        basis: Basis,
        ranges: impl Iterator<Item = Range<usize>>,
        own: Vec<&'a [u64]>,
    ) -> Self {
        let digits = ranges.collect::<Vec<_>>().into_par_iter().map(|range| {
            let sources: Vec<_> = range.clone().map(|index| (index, own[index], 1)).collect();
            let others = (0..range.start).chain(range.end..basis.size());
            let targets = others.map(|place| (basis.index(place), 1)).collect();
            (range, Conversion::new(ring, ring.decompose(&sources), targets))
        });
        Self { basis, digits: digits.collect(), own, hoisted: Vec::new() }
    }

    /// Computes every limb now and keeps it, for several keys.
    pub fn hoisted(self) -> Self {
        let at = |place| self.converted(place, &mut Upcoming::default());
        let hoisted = (0..self.basis.size()).into_par_iter().map(at).collect();
        Self { hoisted, digits: Vec::new(), ..self }
    }

    /// Unless hoisted they are computed now, so that they are in the cache when they meet the key.
    pub fn at(&self, place: usize, upcoming: &mut Upcoming<'_>) -> Vec<Digit<'_>> {
        let own = || Digit::Kept(self.own[place]);
        match self.hoisted.get(place) {
            Some(limbs) => {
                limbs.iter().map(|limb| limb.as_deref().map_or_else(own, Digit::Kept)).collect()
            }
            None => {
                let limbs = self.converted(place, upcoming).into_iter();
                limbs.map(|limb| limb.map_or_else(own, Digit::Converted)).collect()
            }
        }
    }

    /// The limbs that `at` finds in memory.
    pub fn kept(&self, place: usize) -> impl Iterator<Item = &[u64]> {
        let hoisted = self.hoisted.get(place).into_iter().flatten().flatten();
        hoisted.map(|limb| &limb[..]).chain(self.own.get(place).copied())
    }

    fn converted(&self, place: usize, upcoming: &mut Upcoming<'_>) -> Vec<Option<Limb>> {
        let each = self.digits.iter().map(|(range, conversion)| {
            let skipped = if place < range.start { 0 } else { range.len() };
            (!range.contains(&place)).then(|| conversion.take(place - skipped, upcoming))
        });
        each.collect()
    }
}
