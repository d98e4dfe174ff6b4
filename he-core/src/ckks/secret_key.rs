//! The secret key: it makes the other keys, and decrypts.

use super::context::Basis;
use super::evaluation_key::Samples;
use super::sampling::{Sampler, Small, uniform};
use crate::parameters::Switch;
use crate::ring::{Automorphism, Limb, Terms};
use crate::usage::Key;
use crate::{Ciphertext, Context, Error, EvaluationKey, Evaluator, Leveled, PublicKey, Result};
use rayon::prelude::*;
use std::ops::Range;
use zeroize::Zeroizing;

/// A uniform ternary secret. It is wiped when dropped, and has neither `Debug` nor `Clone`.
pub struct SecretKey {
    context: Context,
    coefficients: Small,
    /// Under every prime of the ring.
    limbs: Vec<Zeroizing<Limb>>,
}

impl SecretKey {
    /// Draws a new key from a generator that the operating system seeds.
    pub fn generate(context: &Context) -> Self {
        Self::new(context, Sampler::new().ternary(context.chain().slots()))
    }

    fn new(context: &Context, coefficients: Small) -> Self {
        let primes = context.ring().primes.par_iter();
        let limbs = primes.map(|prime| Zeroizing::new(prime.polynomial(&coefficients))).collect();
        Self { context: context.clone(), coefficients, limbs }
    }

    pub(crate) fn context(&self) -> &Context {
        &self.context
    }

    /// A new key with which anyone can encrypt.
    pub fn public_key(&self) -> PublicKey {
        let basis = Basis::without_special(self.context.parameters().public_key_limbs());
        PublicKey::new(&self.context, self.samples(basis, &[Range::default()], None))
    }

    /// All evaluation keys that the parameters list, in order.
    pub fn evaluation_keys(&self) -> Vec<EvaluationKey> {
        let listed: Vec<_> = self.context.parameters().keys().collect();
        listed.into_par_iter().map(|(switch, kind)| self.key_for(switch, kind)).collect()
    }

    /// A new key for place `index` of that order, so that each can be stored before the next is
    /// made. There are [`Parameters::key_count`](crate::Parameters::key_count) of them.
    pub fn evaluation_key(&self, index: usize) -> Result<EvaluationKey> {
        let listed = self.context.parameters().keys().nth(index);
        let missing = || Error::Operand(format!("the parameters list no key {index}"));
        listed.map(|(switch, kind)| self.key_for(switch, kind)).ok_or_else(missing)
    }

    fn key_for(&self, switch: &Switch, kind: Key) -> EvaluationKey {
        let digits: Vec<_> = switch.digits().collect();
        let samples = self.samples(self.context.basis(switch), &digits, Some(kind));
        EvaluationKey::new(&self.context, switch, kind, samples)
    }

    /// An evaluator with new evaluation keys. It holds nothing secret.
    pub fn evaluator(&self) -> Evaluator {
        Evaluator::with_listed_keys(&self.context, self.evaluation_keys())
    }

    /// The slots, with their noise. Together with the ciphertext the noise reveals this key, so
    /// round the values before anyone else sees them.
    pub fn decrypt(&self, ciphertext: &Ciphertext) -> Result<Vec<f64>> {
        // So many limbs hold more than a double could tell apart.
        const MOST_LEVELS: usize = 3;
        self.context.accept(ciphertext.0.tag)?;
        let (ring, ciphertext) = (self.context.ring(), ciphertext.lowered(MOST_LEVELS).0);
        let phase = (0..ciphertext.limbs.len()).map(|index| {
            let [body, mask] = ciphertext.at(index);
            let terms = Terms {
                products: &[mask, &self.limbs[index]],
                addends: [&[body], &[], &[]],
                ..Terms::default()
            };
            let [limb] = ring.primes[index].sum(terms);
            limb
        });
        let phase = Zeroizing::new(phase.collect::<Vec<_>>());
        let coefficients = Zeroizing::new(ring.centered_coefficients(&phase));
        Ok(self.context.encoder().decode(&coefficients, ciphertext.metadata.scale))
    }

    /// One byte for each coefficient: 0, 1 or 2 for -1, 0 or 1.
    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        Zeroizing::new(self.coefficients.iter().map(|value| (value + 1.0) as u8).collect())
    }

    /// Reads what [`to_bytes`](Self::to_bytes) wrote under the same parameters.
    pub fn from_bytes(context: &Context, bytes: &[u8]) -> Result<Self> {
        if bytes.len() != context.chain().slots() || bytes.iter().any(|&byte| byte > 2) {
            return Err(Error::Malformed("this is no secret key of these parameters".into()));
        }
        let coefficients = bytes.iter().map(|&byte| f64::from(byte) - 1.0).collect();
        Ok(Self::new(context, Zeroizing::new(coefficients)))
    }

    /// One encryption of zero for each digit, plus what a key of this `kind` carries under the
    /// digit's own primes.
    ///
    /// A rotation key carries the secret under the secret rotated back, so that a rotation moves
    /// only its result. Under the chain's primes all is divided by the special ones beforehand.
    fn samples(&self, basis: Basis, digits: &[Range<usize>], kind: Option<Key>) -> Samples {
        let ring = self.context.ring();
        let mut sampler = Sampler::new();
        let seed = sampler.seed();
        let noises: Vec<Small> = digits.iter().map(|_| sampler.noise(ring.dimension)).collect();
        let back = kind.and_then(Key::rotation).map(|steps| Automorphism::new(ring, -steps));
        let spin = match kind {
            Some(Key::Spun(steps) | Key::SpunProduct(steps)) => Some(ring.automorphism(steps)),
            _ => None,
        };
        let limbs = (0..basis.size()).into_par_iter().map(|place| {
            let (prime, secret) =
                (&ring.primes[basis.index(place)], &self.limbs[basis.index(place)][..]);
            let rotated = back.as_ref().map(|back| Zeroizing::new(back.apply(secret)));
            let hiding = rotated.as_ref().map_or(secret, |limb| limb);
            let spun = spin.as_ref().map(|spin| Zeroizing::new(spin.apply(secret)));
            let square = (kind == Some(Key::Cube)).then(|| {
                let [square] = prime.sum(Terms { products: &[secret, secret], ..Terms::default() });
                Zeroizing::new(square)
            });
            let factor = spun.as_ref().or(square.as_ref()).map_or(secret, |limb| limb);
            let negated = Zeroizing::new(prime.scaled(hiding, prime.modulus.neg(1)));
            let divisor = if place < basis.limbs { basis.special_product(ring, place) } else { 1 };
            let share = prime.word(prime.modulus.inverse(divisor));
            let each = digits.iter().zip(&noises).enumerate().map(|(digit, (own, noise))| {
                let mask = uniform(seed, digit, place, prime);
                let noise = Zeroizing::new(prime.polynomial(noise));
                let (mut products, mut addends) = (vec![&mask[..], &negated[..]], Vec::new());
                match kind.filter(|_| own.contains(&place)) {
                    Some(Key::Rotation(_) | Key::Spun(_)) => addends.push(factor),
                    Some(_) => products.extend([secret, factor]),
                    None => {}
                }
                let terms = Terms {
                    products: &products,
                    scaled: &[(&noise, share)],
                    addends: [&addends, &[], &[]],
                    accumulate: false,
                };
                let [body] = prime.sum(terms);
                [body, mask]
            });
            each.collect()
        });
        Samples { seed, basis, limbs: limbs.collect() }
    }
}
