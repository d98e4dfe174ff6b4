//! Public numbers on plain slots, rounded as CKKS rounds them.

use super::{Plain, Slots};
use crate::scalars::{Combination, check_addend};
use crate::{Backend, Leveled, Result, Scalars};

impl Scalars for Plain {
    fn combine(&self, terms: &[(&Slots, f64)], constant: f64, scale: f64) -> Result<Slots> {
        let whole = Combination::new(&self.chain, terms, constant, scale)?;
        let mut sum = self.zeros();
        sum.fill(whole.constant / scale);
        for ((term, _), factor) in terms.iter().zip(&whole.factors) {
            let factor = factor * term.scale() / scale;
            sum.iter_mut().zip(term.values()).for_each(|(sum, value)| *sum += factor * value);
        }
        self.tally().additions += terms.len() - 1;
        self.tally().work.moved += 2 * self.limbs(whole.metadata) * (terms.len() + 1);
        Ok(Slots::new(sum, whole.metadata))
    }

    fn rescale(&self, x: &Slots) -> Result<Slots> {
        self.tally().work.rescaled += 2 * self.limbs(x.metadata);
        Ok(self.disturbed(x.values().to_vec(), x.metadata.rescaled(&self.chain)?, 1.0))
    }

    fn add_to_product(&self, product: Slots, x: &Slots) -> Result<Slots> {
        check_addend(product.metadata, x.metadata)?;
        self.add(&product, x)
    }
}
