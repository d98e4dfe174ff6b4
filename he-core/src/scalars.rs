//! Arithmetic with public numbers, which needs no encoding and no key.

use crate::backend::Metadata;
use crate::{Backend, Chain, Error, Leveled, Result};

/// A back end that multiplies by public numbers, and rescales when it is told to.
pub trait Scalars: Backend {
    /// The sum of each term times its factor, plus `constant` in every slot, stored at `scale` and
    /// at the terms' lowest level. It takes no level: each term is multiplied by the whole number
    /// nearest to `factor * scale / term.scale()`, so choose a scale that makes it large or exact.
    fn combine(
        &self,
        terms: &[(&Self::Ciphertext, f64)],
        constant: f64,
        scale: f64,
    ) -> Result<Self::Ciphertext>;

    /// The same values, divided by the level's prime: one level down.
    fn rescale(&self, x: &Self::Ciphertext) -> Result<Self::Ciphertext>;

    /// Adds a ciphertext that has the product's scale, and its level or a higher one.
    fn add_to_product(&self, product: Self::Product, x: &Self::Ciphertext)
    -> Result<Self::Product>;
}

/// The whole numbers that [`Scalars::combine`] works with.
pub(crate) struct Combination {
    pub metadata: Metadata,
    pub factors: Vec<f64>,
    pub constant: f64,
}

impl Combination {
    pub fn new(
        chain: &Chain,
        terms: &[(&impl Leveled, f64)],
        constant: f64,
        scale: f64,
    ) -> Result<Self> {
        let level = terms.iter().map(|(term, _)| term.level()).min();
        let level = level.ok_or_else(|| Error::Operand("a sum needs at least one term".into()))?;
        let metadata = chain.admit(&[], level, scale)?;
        let factors = terms.iter().map(|(term, factor)| (factor * scale / term.scale()).round());
        let (factors, constant): (Vec<f64>, f64) = (factors.collect(), (constant * scale).round());
        if !factors.iter().chain([&constant]).all(|whole| whole.is_finite()) {
            return Err(Error::Operand("a factor is not a number, or is too large".into()));
        }
        Ok(Self { metadata, factors, constant })
    }
}

/// Checks that `x` may be added to a product.
pub(crate) fn check_addend(product: Metadata, x: Metadata) -> Result<()> {
    if Metadata::of_sum([product, x])?.level < product.level {
        return Err(Error::Operand("a term is at a lower level than its product".into()));
    }
    Ok(())
}
