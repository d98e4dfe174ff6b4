//! Records sums, rotations and products.

use super::{Handle, Recorder, dry, operands};
use crate::program::{Operand, Operation};
use he_core::{Backend, Chain, Cubing, Pairs, Result, Scalars, Slots};

/// For products and masked sums: the sizes of the sums, their factors, and their stand-ins.
#[allow(clippy::type_complexity, reason = "three lists")]
fn factors<'a>(sums: &[Pairs<'a, Handle>]) -> (Vec<usize>, Vec<Operand>, Vec<Pairs<'a, Slots>>) {
    let stand_ins =
        |pairs: &Pairs<'a, Handle>| pairs.iter().map(|(a, b)| (&a.dry, &b.dry)).collect();
    (
        sums.iter().map(Vec::len).collect(),
        operands(sums.iter().flatten().flat_map(|&(a, b)| [a, b])),
        sums.iter().map(stand_ins).collect(),
    )
}

impl Backend for Recorder {
    type Ciphertext = Handle;
    type Product = Handle;
    type Mask = Handle;

    fn chain(&self) -> &Chain {
        self.dry.chain()
    }

    fn sum(&self, terms: &[&Handle]) -> Result<Handle> {
        if let [only] = terms {
            return Ok((*only).clone());
        }
        Ok(self.one(Operation::Sum, operands(terms.iter().copied()), self.dry.sum(&dry(terms))?, 2))
    }

    fn rotations(&self, x: &Handle, steps: &[isize]) -> Result<Vec<Handle>> {
        let rotated = self.dry.rotations(&x.dry, steps)?;
        Ok(self.many(Operation::Rotations(steps.to_vec()), vec![x.operand()], rotated, 2))
    }

    fn rotation_sum(&self, x: &Handle, steps: &[isize]) -> Result<Handle> {
        let sum = self.dry.rotation_sum(&x.dry, steps)?;
        Ok(self.one(Operation::RotationSum(steps.to_vec()), vec![x.operand()], sum, 2))
    }

    fn products(&self, sums: &[Pairs<'_, Handle>]) -> Result<Vec<Handle>> {
        let (sizes, from, dry) = factors(sums);
        Ok(self.many(Operation::Products(sizes), from, self.dry.products(&dry)?, 3))
    }

    fn add_products(&self, left: Handle, right: &Handle) -> Result<Handle> {
        let from = operands([&left, right]);
        Ok(self.one(Operation::AddProducts, from, self.dry.add_products(left.dry, &right.dry)?, 3))
    }

    fn finish(&self, products: Vec<Handle>, steps: isize) -> Result<Handle> {
        let from = operands(&products);
        let sum = self.dry.finish(products.into_iter().map(|it| it.dry).collect(), steps)?;
        Ok(self.one(Operation::Finish(steps), from, sum, 2))
    }

    fn mask(&self, values: &[f64], level: usize, scale: f64) -> Result<Handle> {
        let dry = self.dry.mask(values, level, scale)?;
        Ok(self.one(Operation::Encode { values: values.into(), level, scale }, Vec::new(), dry, 1))
    }

    fn masked_sums(&self, sums: &[Pairs<'_, Handle>]) -> Result<Vec<Handle>> {
        let (sizes, from, dry) = factors(sums);
        Ok(self.many(Operation::MaskedSums(sizes), from, self.dry.masked_sums(&dry)?, 2))
    }
}

impl Cubing for Recorder {
    fn cubic(&self, y: &Handle, quadratic: &Handle, linear: &Handle) -> Result<Handle> {
        let dry = self.dry.cubic(&y.dry, &quadratic.dry, &linear.dry)?;
        Ok(self.one(Operation::Cubic, operands([y, quadratic, linear]), dry, 2))
    }
}

impl Scalars for Recorder {
    fn combine(&self, terms: &[(&Handle, f64)], constant: f64, scale: f64) -> Result<Handle> {
        let dry: Vec<_> = terms.iter().map(|&(term, factor)| (&term.dry, factor)).collect();
        let factors = terms.iter().map(|term| term.1).collect();
        let (from, sum) =
            (operands(terms.iter().map(|it| it.0)), self.dry.combine(&dry, constant, scale)?);
        Ok(self.one(Operation::Combine { factors, constant, scale }, from, sum, 2))
    }

    fn rescale(&self, x: &Handle) -> Result<Handle> {
        Ok(self.one(Operation::Rescale, vec![x.operand()], self.dry.rescale(&x.dry)?, 2))
    }

    fn add_to_product(&self, product: Handle, x: &Handle) -> Result<Handle> {
        let from = operands([&product, x]);
        Ok(self.one(
            Operation::AddToProduct,
            from,
            self.dry.add_to_product(product.dry, &x.dry)?,
            3,
        ))
    }
}
