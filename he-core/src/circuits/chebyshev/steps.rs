//! The Chebyshev polynomials of one ciphertext, each computed once and only if it is needed.

use crate::{Error, Leveled, Result, Scalars};
use std::collections::BTreeMap;

pub(super) struct Steps<'a, B: Scalars> {
    pub backend: &'a B,
    known: BTreeMap<usize, B::Ciphertext>,
}

/// The degrees `a` and `b` for which `T(a + b) = 2 T(a) T(b) - T(a - b)` takes the fewest levels.
pub(super) fn halves(degree: usize) -> (usize, usize) {
    let larger = degree.next_power_of_two() / 2;
    (larger, degree - larger)
}

impl<'a, B: Scalars> Steps<'a, B> {
    pub fn new(backend: &'a B, x: &B::Ciphertext) -> Self {
        Self { backend, known: BTreeMap::from([(1, x.clone())]) }
    }

    pub fn get(&mut self, degree: usize) -> Result<B::Ciphertext> {
        if let Some(step) = self.known.get(&degree) {
            return Ok(step.clone());
        }
        let (backend, (a, b)) = (self.backend, halves(degree));
        let (left, right) = (self.get(a)?, self.get(b)?);
        // Any whole number can stand for the factor 2. This one keeps the scale near the prime,
        // where squaring does not move it.
        let prime = backend.chain().divisor(left.level())?;
        let whole = (2.0 * prime * prime / (left.scale() * right.scale())).round().max(1.0);
        let doubled = backend.combine(&[(&left, 2.0)], 0.0, left.scale() * whole / 2.0)?;
        let step = if a == b {
            let product = backend.multiply(&doubled, &right)?;
            backend.combine(&[(&product, 1.0)], -1.0, product.scale())?
        } else {
            let difference = self.get(a - b)?.lowered(left.level());
            let raised = doubled.scale() * right.scale();
            let negated = backend.combine(&[(&difference, -1.0)], 0.0, raised)?;
            self.dot_plus(&[(doubled, right)], &negated)?
        };
        self.known.insert(degree, step.clone());
        Ok(step)
    }

    /// The sum of the products and of `rest`, which has their scale: one level down.
    pub fn dot_plus(
        &self,
        factors: &[(B::Ciphertext, B::Ciphertext)],
        rest: &B::Ciphertext,
    ) -> Result<B::Ciphertext> {
        let pairs = factors.iter().map(|(left, right)| (left, right)).collect();
        let product = self.backend.products(&[pairs])?.pop();
        let product = product.ok_or_else(|| Error::Operand("a product is missing".into()))?;
        self.backend.finish(vec![self.backend.add_to_product(product, rest)?], 0)
    }
}
