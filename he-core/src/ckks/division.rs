//! The last step of a key switch: dividing the special primes out again, and rescaling.

use super::context::Basis;
use crate::ring::{Automorphism, Conversion, Limb, Prime, Ring, Terms, Upcoming};
use rayon::prelude::*;

/// Where a sum under one prime goes.
pub(super) struct Target<'a, const PARTS: usize> {
    pub prime: &'a Prime,
    pub place: usize,
    /// What the sum will read from memory, for transforms to fetch.
    pub upcoming: Upcoming<'a>,
    limbs: [Limb; PARTS],
    is_filled: bool,
}

impl<'a, const PARTS: usize> Target<'a, PARTS> {
    pub fn new(
        prime: &'a Prime,
        place: usize,
        upcoming: Upcoming<'a>,
        start: Option<[Limb; PARTS]>,
    ) -> Self {
        let is_filled = start.is_some();
        let limbs = start.unwrap_or_else(|| std::array::from_fn(|_| prime.stale()));
        Self { prime, place, upcoming, limbs, is_filled }
    }

    pub fn into_limbs(self) -> [Limb; PARTS] {
        self.limbs
    }

    pub fn add(&mut self, products: &[&[u64]], addends: [&[&[u64]]; PARTS]) {
        let addends = std::array::from_fn(|part| addends.get(part).copied().unwrap_or(&[]));
        let terms = Terms { products, scaled: &[], addends, accumulate: self.is_filled };
        self.prime.sum_into(&mut self.limbs, terms);
        self.is_filled = true;
    }
}

impl Target<'_, 2> {
    /// Adds the sum after moving it.
    pub fn add_moved(
        &mut self,
        products: &[&[u64]],
        [body, mask]: [&[&[u64]]; 2],
        by: &Automorphism,
    ) {
        let terms =
            Terms { products, scaled: &[], addends: [body, mask, &[]], accumulate: self.is_filled };
        self.prime.moved_sum_into(&mut self.limbs, terms, by);
        self.is_filled = true;
    }

    /// Adds the sum, and moves the total.
    pub fn add_and_move(
        &mut self,
        products: &[&[u64]],
        addends: [&[&[u64]]; 2],
        by: &Automorphism,
    ) {
        let fresh = [self.prime.stale(), self.prime.stale()];
        let earlier = std::mem::replace(&mut self.limbs, fresh);
        let parts = if std::mem::take(&mut self.is_filled) { &earlier[..] } else { &[] };
        let [body, mask]: [Vec<_>; 2] = [0, 1].map(|part| {
            addends[part].iter().copied().chain(parts.get(part).map(|limb| &limb[..])).collect()
        });
        self.add_moved(products, [&body, &mask], by);
    }
}

/// Divides what `fill` adds up by the special primes, and by the primes of `rescalings` levels too,
/// rounding once. `reads` names the limbs that `fill` will need from memory at a place.
pub(super) fn divide<'a, const PARTS: usize>(
    ring: &Ring,
    basis: Basis,
    rescalings: usize,
    reads: impl Fn(usize) -> Vec<&'a [u64]> + Sync,
    fill: impl Fn(&mut Target<'_, PARTS>) + Sync,
) -> Vec<[Limb; PARTS]> {
    let filled = |place: usize, upcoming, start| {
        let mut target = Target::new(&ring.primes[basis.index(place)], place, upcoming, start);
        fill(&mut target);
        target.limbs
    };
    let kept = basis.limbs - rescalings;
    let dropped = (kept..basis.size()).into_par_iter();
    let dropped: Vec<_> =
        dropped.map(|place| filled(place, Upcoming::new(reads(place)), None)).collect();
    let targets = ring.primes[..kept].iter().enumerate().map(|(place, Prime { modulus, .. })| {
        (place, modulus.neg(modulus.inverse(basis.special_product(ring, place))))
    });
    let targets: Vec<_> = targets.collect();
    let remainders = (0..PARTS).into_par_iter().map(|part| {
        let sources = dropped.iter().zip(kept..).map(|(limbs, place)| {
            let factor = if place < basis.limbs { basis.special_product(ring, place) } else { 1 };
            (basis.index(place), &limbs[part][..], factor)
        });
        Conversion::new(ring, ring.decompose(&sources.collect::<Vec<_>>()), targets.clone())
    });
    let remainders: Vec<Conversion<'_>> = remainders.collect();
    drop(dropped);
    let quotients = ring.primes[..kept].par_iter().enumerate().map(|(place, prime)| {
        let mut upcoming = Upcoming::new(reads(place));
        let corrections = std::array::from_fn(|part| remainders[part].take(place, &mut upcoming));
        let mut limbs = filled(place, upcoming, Some(corrections));
        if rescalings > 0 {
            let levels = ring.primes[kept..basis.limbs].iter().map(|level| level.modulus.0);
            let share = prime.modulus.inverse(prime.modulus.product(levels));
            limbs.iter_mut().for_each(|limb| prime.scale(limb, share));
        }
        limbs
    });
    quotients.collect()
}

/// Divides limbs that are all there, as `limbs(place)[part]`.
pub(super) fn divide_limbs<'a, const PARTS: usize>(
    ring: &Ring,
    basis: Basis,
    rescalings: usize,
    limbs: impl Fn(usize) -> [&'a [u64]; PARTS] + Sync,
) -> Vec<[Limb; PARTS]> {
    let fill = |target: &mut Target<'_, PARTS>| {
        let parts = limbs(target.place);
        target.add(&[], parts.each_ref().map(std::slice::from_ref));
    };
    divide(ring, basis, rescalings, |place| limbs(place).to_vec(), fill)
}
