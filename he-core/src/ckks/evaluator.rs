//! The back end on ciphertexts. Nothing here can reach a secret key.

mod cubic;
mod scalars;

use super::ciphertext::{Ciphertext, Polynomials};
use super::context::Basis;
use super::division::divide_limbs;
use super::key_switch::{self, Undivided, divided_mask, part};
use crate::backend::Metadata;
use crate::parameters::KeyIndex;
use crate::usage::{Key, Operand, Site};
use crate::{Backend, Chain, Context, Error, EvaluationKey, Leveled, Pairs, Result};
use rayon::prelude::*;

/// Computes on ciphertexts with public evaluation keys, on all of rayon's threads.
pub struct Evaluator {
    pub(super) context: Context,
    keys: Vec<EvaluationKey>,
    index: KeyIndex,
}

/// For each sum, the limbs of the factors of each of its products.
type Factors<'a, const LEFT: usize> = Vec<Vec<(&'a Polynomials<LEFT>, &'a Polynomials<2>)>>;

impl Evaluator {
    /// Takes all keys that the parameters list, in order.
    pub fn new(context: &Context, keys: Vec<EvaluationKey>) -> Result<Self> {
        keys.iter().try_for_each(|key| context.accept(key.tag))?;
        if !context.parameters().keys().eq(keys.iter().map(|key| (&key.switch, key.kind))) {
            return Err(Error::Operand("these are not the keys that the parameters list".into()));
        }
        Ok(Self::with_listed_keys(context, keys))
    }

    pub(crate) fn keys(&self) -> &[EvaluationKey] {
        &self.keys
    }

    pub(super) fn with_listed_keys(context: &Context, keys: Vec<EvaluationKey>) -> Self {
        Self { context: context.clone(), keys, index: context.parameters().key_index() }
    }

    pub(super) fn key(&self, operand: Operand, level: usize, key: Key) -> Result<&EvaluationKey> {
        Ok(&self.keys[self.index.find(Site { operand, level }, key)?])
    }

    /// The keys for those of `steps` that move anything.
    fn rotation_keys(&self, x: &Ciphertext, steps: &[isize]) -> Result<Vec<&EvaluationKey>> {
        self.context.accept(x.0.tag)?;
        let moving = steps.iter().map(|&steps| self.chain().normalized(steps)).filter(|&s| s != 0);
        moving.map(|steps| self.key(Operand::Ciphertext, x.level(), Key::Rotation(steps))).collect()
    }

    fn metadata_of_sum<const PARTS: usize>(
        &self,
        terms: &[&Polynomials<PARTS>],
    ) -> Result<Metadata> {
        terms.iter().try_for_each(|term| self.context.accept(term.tag))?;
        Metadata::of_sum(terms.iter().map(|term| term.metadata))
    }

    fn add_up<const PARTS: usize>(
        &self,
        terms: &[&Polynomials<PARTS>],
    ) -> Result<Polynomials<PARTS>> {
        let metadata = self.metadata_of_sum(terms)?;
        if let [only] = terms {
            return Ok((*only).clone());
        }
        let primes = self.context.ring().primes[..self.chain().limbs(metadata.level)].par_iter();
        let limbs = primes.enumerate().map(|(index, prime)| {
            std::array::from_fn(|part| {
                prime.add(&terms.iter().map(|term| term.at(index)[part]).collect::<Vec<_>>())
            })
        });
        Ok(Polynomials::new(&self.context, metadata, limbs.collect()))
    }

    /// Sums of products of ciphertexts with masks (one part) or ciphertexts (two).
    fn sums_of_products<const LEFT: usize, const PARTS: usize>(
        &self,
        sums: Factors<'_, LEFT>,
    ) -> Result<Vec<Polynomials<PARTS>>> {
        let mut all_metadata = Vec::new();
        for pairs in &sums {
            pairs
                .iter()
                .flat_map(|(a, b)| [a.tag, b.tag])
                .try_for_each(|tag| self.context.accept(tag))?;
            all_metadata
                .push(Metadata::of_sum(pairs.iter().map(|(a, b)| a.metadata.times(b.metadata)))?);
        }
        let level = all_metadata.iter().map(|metadata| metadata.level).min().unwrap_or(0);
        let primes = self.context.ring().primes[..self.chain().limbs(level)].par_iter();
        let by_prime = primes.enumerate().map(|(index, prime)| {
            let factors = sums.iter().map(|pairs| {
                pairs.iter().flat_map(|(a, b)| a.at(index).into_iter().chain(b.at(index))).collect()
            });
            prime.sums_of_products::<PARTS>(&factors.collect::<Vec<_>>()).into_iter()
        });
        let mut by_prime: Vec<_> = by_prime.collect();
        let results = all_metadata.into_iter().map(|metadata| {
            let limbs = by_prime.iter_mut().filter_map(Iterator::next).collect();
            Polynomials::new(&self.context, Metadata { level, ..metadata }, limbs)
        });
        Ok(results.collect())
    }

    fn rescale(&self, x: Polynomials<2>) -> Result<Ciphertext> {
        let metadata = x.metadata.rescaled(self.chain())?;
        let basis = Basis::without_special(x.limbs.len());
        let limbs = divide_limbs(self.context.ring(), basis, 1, |place| x.at(place));
        Ok(Ciphertext(Polynomials::new(&self.context, metadata, limbs)))
    }
}

impl Backend for Evaluator {
    type Ciphertext = Ciphertext;
    type Product = Polynomials<3>;
    type Mask = Polynomials<1>;

    fn chain(&self) -> &Chain {
        self.context.chain()
    }

    fn sum(&self, terms: &[&Ciphertext]) -> Result<Ciphertext> {
        self.add_up(&terms.iter().map(|term| &term.0).collect::<Vec<_>>()).map(Ciphertext)
    }

    fn rotations(&self, x: &Ciphertext, steps: &[isize]) -> Result<Vec<Ciphertext>> {
        let keys = self.rotation_keys(x, steps)?;
        let Some(first) = keys.first() else { return Ok(vec![x.clone(); steps.len()]) };
        let ring = self.context.ring();
        let digits = first.digits(ring, x.0.part(1));
        let digits = if keys.len() > 1 { digits.hoisted() } else { digits };
        let rotated = keys.par_iter().map(|key| {
            let switch = key.switching(ring, &digits).plus(0, x.0.part(0));
            Polynomials::new(&self.context, x.0.metadata, switch.finish(Undivided::new(), 0))
        });
        let mut rotated = rotated.collect::<Vec<_>>().into_iter();
        let each = steps.iter().filter_map(|&steps| match self.chain().normalized(steps) {
            0 => Some(x.clone()),
            _ => rotated.next().map(Ciphertext),
        });
        Ok(each.collect())
    }

    fn rotation_sum(&self, x: &Ciphertext, steps: &[isize]) -> Result<Ciphertext> {
        let keys = self.rotation_keys(x, steps)?;
        if keys.len() <= 1 {
            return self.sum(&self.rotations(x, steps)?.iter().collect::<Vec<_>>());
        }
        let (ring, basis) = (self.context.ring(), keys[0].samples.basis);
        let (parts, digits) =
            ([0, 1].map(|part| x.0.part(part)), keys[0].digits(ring, x.0.part(1)));
        let keys = keys.iter().filter_map(|key| Some((&key.samples, key.automorphism.as_deref()?)));
        let keys: Vec<_> = keys.collect();
        let unmoved = steps.len() - keys.len();
        let limbs = key_switch::rotation_sum((ring, basis), (parts, &digits), &keys, unmoved);
        Ok(Ciphertext(Polynomials::new(&self.context, x.0.metadata, limbs)))
    }

    fn products(&self, sums: &[Pairs<'_, Ciphertext>]) -> Result<Vec<Polynomials<3>>> {
        let factors = sums.iter().map(|pairs| pairs.iter().map(|(a, b)| (&a.0, &b.0)).collect());
        self.sums_of_products(factors.collect())
    }

    fn add_products(&self, left: Polynomials<3>, right: &Polynomials<3>) -> Result<Polynomials<3>> {
        self.add_up(&[&left, right])
    }

    fn finish(&self, mut products: Vec<Polynomials<3>>, steps: isize) -> Result<Ciphertext> {
        let (ring, steps) = (self.context.ring(), self.chain().normalized(steps));
        let all: Vec<_> = products.iter().collect();
        let metadata = self.metadata_of_sum(&all)?;
        let rescaled = metadata.rescaled(self.chain())?;
        let relinearize = self.key(Operand::Product, metadata.level, Key::Square)?;
        if steps == 0 {
            products = vec![self.add_up(&all)?];
        }
        products
            .iter_mut()
            .for_each(|product| product.limbs.truncate(self.chain().limbs(metadata.level)));
        // Horner's rule: relinearize a product, add what the later ones gave, and rotate the sum.
        let mut carried = Undivided::new();
        for product in products.drain(1..).rev() {
            let rotate = self.key(Operand::Product, metadata.level, Key::Rotation(steps))?;
            let square = relinearize.digits(ring, product.part(2));
            let switch = relinearize.switching(ring, &square);
            switch.plus(0, product.part(0)).plus(1, product.part(1)).add_to(&mut carried);
            drop(square);
            let sum = std::mem::take(&mut carried);
            let mask = divided_mask(ring, rotate.samples.basis, &sum);
            let digits = rotate.digits(ring, part(&mask, 0));
            rotate.switching(ring, &digits).plus(0, part(&sum, 0)).add_to(&mut carried);
        }
        let (product, square) = (&products[0], relinearize.digits(ring, products[0].part(2)));
        let switch = relinearize.switching(ring, &square);
        let limbs = switch.plus(0, product.part(0)).plus(1, product.part(1)).finish(carried, 1);
        Ok(Ciphertext(Polynomials::new(&self.context, rescaled, limbs)))
    }

    fn mask(&self, values: &[f64], level: usize, scale: f64) -> Result<Polynomials<1>> {
        let metadata = self.chain().admit(values, level, scale)?;
        let message = self.context.encoder().encode(values, scale);
        let primes = self.context.ring().primes[..self.chain().limbs(level)].par_iter();
        let limbs = primes.map(|prime| [message.polynomial(prime)]);
        Ok(Polynomials::new(&self.context, metadata, limbs.collect()))
    }

    fn masked_sums(
        &self,
        sums: &[Pairs<'_, Ciphertext, Polynomials<1>>],
    ) -> Result<Vec<Ciphertext>> {
        let factors =
            sums.iter().map(|pairs| pairs.iter().map(|&(x, mask)| (mask, &x.0)).collect());
        let sums: Vec<Polynomials<2>> = self.sums_of_products(factors.collect())?;
        sums.into_par_iter().map(|sum| self.rescale(sum)).collect()
    }
}
