//! Hybrid key switching: raise a polynomial's digits to the special primes, multiply them by a
//! key, and divide the special primes out again.
//!
//! Between those steps, limbs under the chain's primes are already divided by the special primes,
//! as the keys are. So a ciphertext's own limbs join the sum as they are, and any number of
//! switches can share one division.

use super::context::Basis;
use super::digits::Digits;
use super::division::{Target, divide, divide_limbs};
use super::evaluation_key::Samples;
use crate::ring::{Automorphism, Limb, Ring, Upcoming};
use rayon::prelude::*;

/// A body and a mask under every prime of a basis, not yet divided. With no limbs it is zero.
pub(super) type Undivided = Vec<[Limb; 2]>;

/// A sum of digits times keys and of limbs that need no key, and the rotation that follows it.
pub(super) struct KeySwitch<'a> {
    ring: &'a Ring,
    basis: Basis,
    rotation: Option<&'a Automorphism>,
    keyed: Vec<(&'a Digits<'a>, &'a Samples)>,
    /// As `[place][part]`.
    addends: Vec<[Vec<&'a [u64]>; 2]>,
}

impl<'a> KeySwitch<'a> {
    pub fn new(ring: &'a Ring, basis: Basis, rotation: Option<&'a Automorphism>) -> Self {
        let addends = vec![Default::default(); basis.size()];
        Self { ring, basis, rotation, keyed: Vec::new(), addends }
    }

    pub fn with_key(mut self, digits: &'a Digits<'a>, key: &'a Samples) -> Self {
        self.keyed.push((digits, key));
        self
    }

    /// Adds `limbs` to one part. A ciphertext has none under the special primes.
    pub fn plus(mut self, part: usize, limbs: impl IntoIterator<Item = &'a [u64]>) -> Self {
        self.addends.iter_mut().zip(limbs).for_each(|(parts, limb)| parts[part].push(limb));
        self
    }

    /// Adds the rotated sum to `total`.
    pub fn add_to(self, total: &mut Undivided) {
        let mut earlier = std::mem::take(total).into_iter();
        let starts: Vec<_> = (0..self.basis.size()).map(|_| earlier.next()).collect();
        let sums = starts.into_par_iter().enumerate().map(|(place, start)| {
            let prime = &self.ring.primes[self.basis.index(place)];
            let mut target = Target::new(prime, place, Upcoming::new(self.reads(place)), start);
            self.fill(&mut target, |target, products, addends| match self.rotation {
                Some(rotation) => target.add_moved(products, addends, rotation),
                None => target.add(products, addends),
            });
            target.into_limbs()
        });
        *total = sums.collect();
    }

    /// The rotated sum plus `total`, divided by the special primes, and by the primes of
    /// `rescalings` levels too.
    pub fn finish(self, mut total: Undivided, rescalings: usize) -> Vec<[Limb; 2]> {
        let (ring, basis) = (self.ring, self.basis);
        if self.rotation.is_some() && !total.is_empty() {
            self.add_to(&mut total);
            return divide_limbs(ring, basis, rescalings, |place| {
                total[place].each_ref().map(|limb| &limb[..])
            });
        }
        let all = self.plus(0, part(&total, 0)).plus(1, part(&total, 1));
        // The division commutes with the rotation, so only what it keeps has to move.
        let kept = basis.limbs - rescalings;
        let fill = |target: &mut Target<'_, 2>| {
            all.fill(target, |target, products, addends| match all.rotation {
                Some(by) if target.place < kept => target.add_and_move(products, addends, by),
                _ => target.add(products, addends),
            });
        };
        divide(ring, basis, rescalings, |place| all.reads(place), fill)
    }

    fn reads(&self, place: usize) -> Vec<&'a [u64]> {
        let keys = self.keyed.iter().flat_map(|(_, key)| key.at(place));
        let digits = self.keyed.iter().flat_map(|(digits, _)| digits.kept(place));
        keys.chain(digits).chain(self.addends[place].iter().flatten().copied()).collect()
    }

    /// Hands the terms at the target's place to `add`.
    fn fill(
        &self,
        target: &mut Target<'_, 2>,
        add: impl FnOnce(&mut Target<'_, 2>, &[&[u64]], [&[&[u64]]; 2]),
    ) {
        let place = target.place;
        let digits: Vec<_> =
            self.keyed.iter().map(|(digits, _)| digits.at(place, &mut target.upcoming)).collect();
        let keyed = digits.iter().zip(&self.keyed);
        let products: Vec<_> =
            keyed.flat_map(|(digits, (_, key))| key.times(place, digits)).collect();
        add(target, &products, self.addends[place].each_ref().map(Vec::as_slice));
    }
}

/// The body or the mask.
pub(super) fn part<const PARTS: usize>(limbs: &[[Limb; PARTS]], part: usize) -> Vec<&[u64]> {
    limbs.iter().map(|parts| &parts[part][..]).collect()
}

/// The mask of `sum`, divided by the special primes. That is all that a further switch needs:
/// leaving the body as it is saves two fifths of the transforms.
pub(super) fn divided_mask(ring: &Ring, basis: Basis, sum: &Undivided) -> Vec<[Limb; 1]> {
    divide_limbs(ring, basis, 0, |place| [&sum[place][1][..]])
}

/// The sum of `x` under each of `keys`, and of `unmoved` copies of `x` itself.
pub(super) fn rotation_sum(
    (ring, basis): (&Ring, Basis),
    (x, digits): ([Vec<&[u64]>; 2], &Digits<'_>),
    keys: &[(&Samples, &Automorphism)],
    unmoved: usize,
) -> Vec<[Limb; 2]> {
    let fill = |target: &mut Target<'_, 2>| {
        let (place, digits) = (target.place, digits.at(target.place, &mut target.upcoming));
        let [body, mask] = x.each_ref().map(|part| part.get(place..=place).unwrap_or(&[]));
        for (key, rotation) in keys {
            target.add_moved(&key.times(place, &digits).collect::<Vec<_>>(), [body, &[]], rotation);
        }
        if unmoved * body.len() > 0 {
            target.add(&[], [&body.repeat(unmoved), &mask.repeat(unmoved)]);
        }
    };
    divide(ring, basis, 0, |place| keys.iter().flat_map(|key| key.0.at(place)).collect(), fill)
}
