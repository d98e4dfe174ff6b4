//! Key switches, and the raise of a ciphertext to a larger modulus.

use super::{Limbs, Split, StandardRing, SwitchingKey};
use crate::ckks::context::Basis;
use crate::ckks::key_switch::{Target, divide};
use crate::ring::{Decomposed, Limb, Prime, Terms};
use rayon::prelude::*;

/// The words that go through a key and a substitution together, while they are in the cache.
pub(super) const STRETCH: usize = 1024;

/// The digits of a ciphertext's mask.
pub(super) struct Digits<'a> {
    ring: &'a StandardRing,
    split: Split,
    mask: Vec<&'a [u64]>,
    digits: Vec<Decomposed>,
}

impl<'a> Digits<'a> {
    pub fn new(ring: &'a StandardRing, split: Split, mask: Vec<&'a [u64]>) -> Self {
        let digits = split.digits().collect::<Vec<_>>().into_par_iter().map(|range| {
            ring.ring.decompose(&range.map(|index| (index, mask[index], 1)).collect::<Vec<_>>())
        });
        Self { ring, split, digits: digits.collect(), mask }
    }

    /// Lends each digit's evaluations under the prime at `place`.
    pub fn at<T>(&self, place: usize, with: impl FnOnce(&[&[u64]]) -> T) -> T {
        let index = self.ring.basis(self.split).index(place);
        let converted = self.split.digits().zip(&self.digits).map(|(own, digit)| {
            (!own.contains(&place)).then(|| self.ring.ring.convert(digit, index, 1))
        });
        let converted: Vec<Option<Limb>> = converted.collect();
        let each = converted.iter().map(|limb| limb.as_deref().unwrap_or_else(|| self.mask[place]));
        with(&each.collect::<Vec<_>>())
    }
}

/// A ciphertext under one prime, about to be switched and moved by one key.
pub(super) struct Switched<'a> {
    key: &'a SwitchingKey,
    products: Vec<&'a [u64]>,
    body: Option<&'a [u64]>,
}

impl<'a> Switched<'a> {
    pub fn new(
        key: &'a SwitchingKey,
        place: usize,
        digits: &[&'a [u64]],
        body: Option<&'a [u64]>,
    ) -> Self {
        let pairs = digits.iter().zip(&key.samples.limbs[place]);
        let products = pairs.flat_map(|(&digit, [body, mask])| [digit, body, mask]).collect();
        Self { key, products, body }
    }

    /// The stretch at `start` of the result's body and mask.
    pub fn stretch(&self, prime: &Prime, start: usize, result: [&mut [u64]; 2]) {
        let (substitution, mut unmoved) = (&self.key.substitution, [[0; STRETCH]; 2]);
        let addends = [self.body.as_slice(), &[], &[]];
        let terms = Terms { products: &self.products, addends, ..Terms::default() };
        let source = substitution.source(start, STRETCH);
        prime.sum_stretch(&mut unmoved.each_mut().map(|part| &mut part[..]), terms, source);
        unmoved.iter().zip(result).for_each(|(from, to)| substitution.gather(start, from, to));
    }

    pub fn whole(&self, prime: &Prime) -> [Limb; 2] {
        let [mut body, mut mask] = [prime.stale(), prime.stale()];
        for (index, parts) in body.chunks_mut(STRETCH).zip(mask.chunks_mut(STRETCH)).enumerate() {
            self.stretch(prime, index * STRETCH, parts.into());
        }
        [body, mask]
    }
}

pub(super) fn masks(x: &[[Limb; 2]]) -> Vec<&[u64]> {
    x.iter().map(|[_, mask]| &mask[..]).collect()
}

impl StandardRing {
    /// `x` under the key's other secret, and moved by its substitution.
    pub fn switch(&self, x: &Limbs, key: &SwitchingKey) -> Limbs {
        let digits = Digits::new(self, key.split, masks(x));
        let fill = |target: &mut Target<'_, 2>| {
            let (place, body) = (target.place, x.get(target.place).map(|[body, _]| &body[..]));
            let [body, mask] = digits
                .at(place, |digits| Switched::new(key, place, digits, body).whole(target.prime));
            target.add(&[], [&[&body], &[&mask]]);
        };
        divide(&self.ring, self.basis(key.split), false, fill, |limb| limb)
    }

    /// `x` divided by its last prime.
    pub fn rescale(&self, x: &Limbs) -> Limbs {
        let fill = |target: &mut Target<'_, 2>| {
            let [body, mask] = &x[target.place];
            target.add(&[], [&[body], &[mask]]);
        };
        divide(&self.ring, Basis::without_special(x.len()), true, fill, |limb| limb)
    }

    /// The sum over `keys` of the public polynomial `mask`, moved by the key's substitution, times
    /// what the key carries: a ciphertext under all the keys' primes but the last.
    ///
    /// The polynomial is small, so it needs no digits and its keys no special primes.
    pub fn raise(&self, mask: &[f64], keys: &[SwitchingKey]) -> Limbs {
        const LONG_STRETCH: usize = 4 * STRETCH;
        const KEYS_A_PASS: usize = 4;
        let places = self.ring.primes[..keys[0].split.limbs].par_iter().enumerate();
        let sums = places.map(|(place, prime)| {
            let (mask, mut sum) = (prime.polynomial(mask), [prime.stale(), prime.stale()]);
            let mut moved = vec![[0; LONG_STRETCH]; KEYS_A_PASS];
            for start in (0..mask.len()).step_by(LONG_STRETCH) {
                for (pass, keys) in keys.chunks(KEYS_A_PASS).enumerate() {
                    let mut products = Vec::with_capacity(3 * KEYS_A_PASS);
                    for (key, moved) in keys.iter().zip(&mut moved) {
                        let source = key.substitution.source(start, LONG_STRETCH);
                        key.substitution.gather(start, &mask[source..], moved);
                        let [body, mask] = &key.samples.limbs[place][0];
                        products.extend([&moved[..], &body[start..], &mask[start..]]);
                    }
                    let mut outputs = sum.each_mut().map(|part| &mut part[start..][..LONG_STRETCH]);
                    let terms =
                        Terms { products: &products, accumulate: pass > 0, ..Terms::default() };
                    prime.sum_stretch(&mut outputs, terms, 0);
                }
            }
            sum
        });
        self.rescale(&sums.collect())
    }
}
