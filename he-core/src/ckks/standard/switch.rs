//! Key switches, and the raise of a ciphertext to a larger modulus.

use super::{Limbs, Split, StandardRing, SwitchingKey};
use crate::ckks::context::Basis;
use crate::ckks::digits::Digits;
use crate::ckks::division::divide_limbs;
use crate::ckks::key_switch::{KeySwitch, Undivided, part};
use crate::ring::{Limb, Terms};
use rayon::prelude::*;

impl StandardRing {
    pub(super) fn digits<'a>(&'a self, split: Split, mask: Vec<&'a [u64]>) -> Digits<'a> {
        Digits::new(&self.ring, self.basis(split), split.digits(), mask)
    }

    pub(super) fn switching<'a>(
        &'a self,
        digits: &'a Digits<'a>,
        key: &'a SwitchingKey,
    ) -> KeySwitch<'a> {
        let switch = KeySwitch::new(&self.ring, self.basis(key.split), Some(&key.substitution));
        switch.with_key(digits, &key.samples)
    }

    /// `x` under the key's other secret, and moved by its substitution.
    pub fn switch(&self, x: &Limbs, key: &SwitchingKey) -> Limbs {
        let digits = self.digits(key.split, part(x, 1));
        self.switching(&digits, key).plus(0, part(x, 0)).finish(Undivided::new(), 0)
    }

    /// `x` divided by its last prime.
    pub fn rescale(&self, x: &Limbs) -> Limbs {
        let limbs = |place: usize| x[place].each_ref().map(|limb| &limb[..]);
        divide_limbs(&self.ring, Basis::without_special(x.len()), 1, limbs)
    }

    /// The sum over `keys` of the public polynomial `mask`, moved by the key's substitution, times
    /// what the key carries: a ciphertext under all the keys' primes but the last.
    ///
    /// The polynomial is small, so it needs no digits and its keys no special primes.
    pub fn raise(&self, mask: &[f64], keys: &[SwitchingKey]) -> Limbs {
        const LONG_STRETCH: usize = 4096;
        const KEYS_A_PASS: usize = 4;
        let places = self.ring.primes[..keys[0].split.limbs].par_iter().enumerate();
        let sums = places.map(|(place, prime)| {
            let (mask, mut sum) = (prime.polynomial(mask), [prime.stale(), prime.stale()]);
            let mut moved = [(); KEYS_A_PASS].map(|()| Limb::stale(LONG_STRETCH));
            for start in (0..mask.len()).step_by(LONG_STRETCH) {
                for (pass, keys) in keys.chunks(KEYS_A_PASS).enumerate() {
                    let mut products = Vec::with_capacity(3 * KEYS_A_PASS);
                    for (key, moved) in keys.iter().zip(&mut moved) {
                        let source = key.substitution.source(start, LONG_STRETCH);
                        key.substitution.gather(start, [&mask[source..]], [moved]);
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
