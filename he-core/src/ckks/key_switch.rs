//! Hybrid key switching: raise a polynomial's digits to the special primes, multiply them by a
//! key, and divide the special primes out again.
//!
//! Between those steps, limbs under the chain's primes are already divided by the special primes,
//! as the keys are. So a ciphertext's own limbs join the sum as they are.

use super::ciphertext::Polynomials;
use super::context::Basis;
use crate::ring::{Decomposed, Limb, Prime, Ring, Terms};
use crate::{Context, EvaluationKey};
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Arc;

/// A polynomial's digits, each under every prime of a basis.
pub(super) struct Digits<'a> {
    ring: &'a Ring,
    basis: Basis,
    own: Vec<Arc<Limb>>,
    digits: Vec<(Range<usize>, Decomposed)>,
}

impl<'a> Digits<'a> {
    pub fn new(ring: &'a Ring, key: &EvaluationKey, own: Vec<Arc<Limb>>) -> Self {
        let ranges: Vec<_> = key.switch.digits().collect();
        let digits = ranges.into_par_iter().map(|range| {
            let sources: Vec<_> = range.clone().map(|index| (index, &own[index][..], 1)).collect();
            (range, ring.decompose(&sources))
        });
        Self { ring, basis: key.samples.basis, digits: digits.collect(), own }
    }

    /// Computed on demand, so that they are still in the cache when they meet the key.
    pub fn at(&self, place: usize) -> Vec<Arc<Limb>> {
        let each = self.digits.iter().map(|(range, digit)| match range.contains(&place) {
            true => self.own[place].clone(),
            false => Arc::new(self.ring.convert(digit, self.basis.index(place), 1)),
        });
        each.collect()
    }

    /// Computed once, for several keys.
    fn hoisted(self) -> Vec<Vec<Arc<Limb>>> {
        (0..self.basis.size()).into_par_iter().map(|place| self.at(place)).collect()
    }
}

/// Each digit followed by the given parts of its key, as the factors of a sum.
pub(super) fn factors<'a>(
    digits: &'a [Arc<Limb>],
    key: &'a EvaluationKey,
    place: usize,
    parts: Range<usize>,
) -> Vec<&'a [u64]> {
    let pairs = digits.iter().zip(&key.samples.limbs[place]);
    let groups =
        pairs.flat_map(|(digit, key)| std::iter::once(&**digit).chain(&key[parts.clone()]));
    groups.map(|limb| &limb[..]).collect()
}

/// One part of whichever of these hold a limb at `place`. Ciphertexts have none under special primes.
fn addends<'a, const PARTS: usize>(
    place: usize,
    part: usize,
    own: &'a Polynomials<PARTS>,
    carried: &'a [[Limb; 2]],
) -> Vec<&'a [u64]> {
    let own = own.limbs.get(place).map(|parts| &parts[part][..]);
    own.into_iter().chain(carried.get(place).map(|parts| &parts[part][..])).collect()
}

/// Where a sum under one prime goes.
pub(super) struct Target<'a, const PARTS: usize> {
    pub prime: &'a Prime,
    pub place: usize,
    limbs: [Limb; PARTS],
    is_filled: bool,
}

impl<'a, const PARTS: usize> Target<'a, PARTS> {
    pub fn new(ring: &'a Ring, basis: Basis, place: usize, start: Option<[Limb; PARTS]>) -> Self {
        let (prime, is_filled) = (&ring.primes[basis.index(place)], start.is_some());
        let limbs = start.unwrap_or_else(|| std::array::from_fn(|_| prime.stale()));
        Self { prime, place, limbs, is_filled }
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

/// Divides what `fill` adds up by the special primes, and with `rescale` by the level's prime too,
/// rounding once. `then` has each limb while it is warm.
pub(super) fn divide<const PARTS: usize>(
    ring: &Ring,
    basis: Basis,
    rescale: bool,
    fill: impl Fn(&mut Target<'_, PARTS>) + Sync,
    then: impl Fn(Limb) -> Limb + Sync,
) -> Vec<[Limb; PARTS]> {
    let filled = |place: usize, start: Option<[Limb; PARTS]>| {
        let mut target = Target::new(ring, basis, place, start);
        fill(&mut target);
        target.limbs
    };
    let kept = basis.limbs - usize::from(rescale);
    let dropped: Vec<_> =
        (kept..basis.size()).into_par_iter().map(|place| filled(place, None)).collect();
    let remainders = (0..PARTS).into_par_iter().map(|part| {
        let sources = dropped.iter().zip(kept..).map(|(limbs, place)| {
            let factor = if place < basis.limbs { basis.special_product(ring, place) } else { 1 };
            (basis.index(place), &limbs[part][..], factor)
        });
        ring.decompose(&sources.collect::<Vec<_>>())
    });
    let remainders: Vec<Decomposed> = remainders.collect();
    drop(dropped);
    let quotients = (0..kept).into_par_iter().map(|place| {
        let (prime, modulus) = (&ring.primes[place], ring.primes[place].modulus);
        let factor = modulus.neg(modulus.inverse(basis.special_product(ring, place)));
        let corrections =
            std::array::from_fn(|part| ring.convert(&remainders[part], place, factor));
        let limbs = filled(place, Some(corrections));
        if !rescale {
            return limbs.map(&then);
        }
        let share = modulus.inverse(ring.primes[kept].modulus.0);
        limbs.map(|limb| then(prime.scaled(&limb, share)))
    });
    quotients.collect()
}

/// `x` under each of `keys`, which share a site.
pub(super) fn rotations(
    context: &Context,
    x: &Polynomials<2>,
    keys: &[&EvaluationKey],
) -> Vec<Polynomials<2>> {
    let ring = context.ring();
    let Some(first) = keys.first() else { return Vec::new() };
    let digits = Digits::new(ring, first, x.part(1)).hoisted();
    let rotated = keys.par_iter().map(|key| {
        let fill = |target: &mut Target<'_, 2>| {
            let place = target.place;
            target
                .add(&factors(&digits[place], key, place, 0..2), [&addends(place, 0, x, &[]), &[]]);
        };
        let limbs = divide(ring, key.samples.basis, false, fill, |limb| key.rotated(limb));
        Polynomials::new(context, x.standing, limbs)
    });
    rotated.collect()
}

/// The sum of `x` under each of `keys`, at least one, and of `unmoved` copies of `x` itself.
pub(super) fn rotation_sum(
    context: &Context,
    x: &Polynomials<2>,
    keys: &[&EvaluationKey],
    unmoved: usize,
) -> Polynomials<2> {
    let ring = context.ring();
    let digits = Digits::new(ring, keys[0], x.part(1));
    let fill = |target: &mut Target<'_, 2>| {
        let (place, digits) = (target.place, digits.at(target.place));
        let [body, mask] = [0, 1].map(|part| addends(place, part, x, &[]));
        let rotated = keys.iter().map(|key| {
            let products = &factors(&digits, key, place, 0..2);
            let terms = Terms { products, addends: [&body, &[], &[]], ..Terms::default() };
            target.prime.sum::<2>(terms).map(|limb| key.rotated(limb))
        });
        let rotated: Vec<[Limb; 2]> = rotated.collect();
        let mut sums = [body.repeat(unmoved), mask.repeat(unmoved)];
        for (part, sum) in sums.iter_mut().enumerate() {
            sum.extend(rotated.iter().map(|parts| &parts[part][..]));
        }
        target.add(&[], [&sums[0], &sums[1]]);
    };
    Polynomials::new(
        context,
        x.standing,
        divide(ring, keys[0].samples.basis, false, fill, |limb| limb),
    )
}

/// One step of Horner's rule: relinearizes `product`, adds `carried`, and rotates the sum.
///
/// The result stays under the special primes. Only its second part is ever divided on the way,
/// which saves two fifths of the transforms of a relinearization followed by a rotation.
pub(super) fn giant_step(
    ring: &Ring,
    carried: &[[Limb; 2]],
    product: &Polynomials<3>,
    relinearize: &EvaluationKey,
    rotate: &EvaluationKey,
) -> Vec<[Limb; 2]> {
    let basis = relinearize.samples.basis;
    let square = Digits::new(ring, relinearize, product.part(2)).hoisted();
    let fill = |target: &mut Target<'_, 1>| {
        let place = target.place;
        target.add(
            &factors(&square[place], relinearize, place, 1..2),
            [&addends(place, 1, product, carried)],
        );
    };
    let mask = divide(ring, basis, false, fill, |limb| limb);
    let mask = Digits::new(ring, rotate, mask.into_iter().map(|[limb]| Arc::new(limb)).collect());
    let rotated = (0..basis.size()).into_par_iter().map(|place| {
        let (prime, digits) = (&ring.primes[basis.index(place)], mask.at(place));
        let mut products = factors(&digits, rotate, place, 0..1);
        products.extend(factors(&square[place], relinearize, place, 0..1));
        let addends = [&addends(place, 0, product, carried)[..], &[], &[]];
        let [body] = prime.sum(Terms { products: &products, addends, ..Terms::default() });
        let body = rotate.rotated(body);
        let [mask] = prime
            .sum(Terms { products: &factors(&digits, rotate, place, 1..2), ..Terms::default() });
        [body, rotate.rotated(mask)]
    });
    rotated.collect()
}

/// Relinearizes `product`, adds `carried`, and rescales within the key switch's own division.
pub(super) fn relinearize_and_rescale(
    ring: &Ring,
    carried: &[[Limb; 2]],
    product: &Polynomials<3>,
    key: &EvaluationKey,
) -> Vec<[Limb; 2]> {
    let square = Digits::new(ring, key, product.part(2));
    let fill = |target: &mut Target<'_, 2>| {
        let place = target.place;
        let [body, mask] = [0, 1].map(|part| addends(place, part, product, carried));
        target.add(&factors(&square.at(place), key, place, 0..2), [&body, &mask]);
    };
    divide(ring, key.samples.basis, true, fill, |limb| limb)
}
