//! Public numbers on ciphertexts. A constant polynomial has one value at every point, so none of
//! this needs a transform.

use super::{Ciphertext, Evaluator, Polynomials};
use crate::ring::Terms;
use crate::scalars::{Combination, check_addend};
use crate::{Backend, Result, Scalars};
use rayon::prelude::*;
use std::sync::Arc;

impl Scalars for Evaluator {
    fn combine(
        &self,
        terms: &[(&Ciphertext, f64)],
        constant: f64,
        scale: f64,
    ) -> Result<Ciphertext> {
        terms.iter().try_for_each(|(term, _)| self.context.accept(term.0.tag))?;
        let whole = Combination::new(self.chain(), terms, constant, scale)?;
        let primes = &self.context.ring().primes[..self.chain().limbs(whole.metadata.level)];
        let limbs = primes.par_iter().enumerate().map(|(index, prime)| {
            let word = |whole: f64| prime.word(whole.rem_euclid(prime.modulus.0 as f64) as u64);
            std::array::from_fn(|part| {
                let constant = if part == 0 { whole.constant } else { 0.0 };
                if constant == 0.0 && whole.factors == [1.0] {
                    return terms[0].0.0.limbs[index][part].clone();
                }
                let scaled = terms.iter().zip(&whole.factors);
                let scaled: Vec<_> =
                    scaled.map(|((term, _), &by)| (term.0.at(index)[part], word(by))).collect();
                let (mut sum, accumulate) = ([prime.stale()], constant != 0.0);
                if accumulate {
                    sum[0].fill(word(constant));
                }
                prime.sum_into(&mut sum, Terms { scaled: &scaled, accumulate, ..Terms::default() });
                let [sum] = sum;
                Arc::new(sum)
            })
        });
        let (limbs, tag) = (limbs.collect(), self.context.tag());
        Ok(Ciphertext(Polynomials { limbs, metadata: whole.metadata, tag }))
    }

    fn rescale(&self, x: &Ciphertext) -> Result<Ciphertext> {
        self.context.accept(x.0.tag)?;
        Evaluator::rescale(self, x.0.clone())
    }

    fn add_to_product(&self, mut product: Self::Product, x: &Ciphertext) -> Result<Self::Product> {
        [product.tag, x.0.tag].into_iter().try_for_each(|tag| self.context.accept(tag))?;
        check_addend(product.metadata, x.0.metadata)?;
        let each = product.limbs.par_iter_mut().zip(&x.0.limbs).zip(&self.context.ring().primes);
        each.for_each(|((parts, addends), prime)| {
            for (part, addend) in parts.iter_mut().zip(addends) {
                *part = Arc::new(prime.add(&[part, addend]));
            }
        });
        Ok(product)
    }
}
