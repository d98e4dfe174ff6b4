//! The operations that every algorithm is written over, once, for ciphertexts and plain slots.

use crate::{Chain, Error, Result};

/// What a ciphertext shows without any key.
pub trait Leveled: Clone + Send + Sync {
    /// How many more multiplications it can take.
    fn level(&self) -> usize;
    /// The factor by which its values are stored.
    fn scale(&self) -> f64;
    /// The same values at `level`, or at its own if that is lower. This costs nothing.
    fn lowered(&self, level: usize) -> Self;
    /// The same bits read at another scale, which multiplies the values by the old over the new.
    fn with_scale(self, scale: f64) -> Self;
}

/// Arithmetic on vectors of slots: [`Evaluator`](crate::Evaluator) under encryption,
/// [`Plain`](crate::Plain) on numbers.
///
/// An operation works at the lowest level among its operands. Rotations go left for positive
/// steps, so that slot `i` receives slot `i + steps`. Cloning a ciphertext is cheap.
pub trait Backend: Sync {
    /// A vector of slots.
    type Ciphertext: Leveled;
    /// A sum of products that is not yet relinearized or rescaled.
    type Product: Send + Sync;
    /// A public vector, encoded for multiplication.
    type Mask: Send + Sync;

    /// The slots, levels and scale.
    fn chain(&self) -> &Chain;

    /// The sum of terms that share one scale.
    fn sum(&self, terms: &[&Self::Ciphertext]) -> Result<Self::Ciphertext>;

    /// `x` rotated by each of `steps`. The rotations are hoisted: they share half of their work.
    fn rotations(&self, x: &Self::Ciphertext, steps: &[isize]) -> Result<Vec<Self::Ciphertext>>;

    /// The sum of `x` rotated by each of `steps`, for little more than the cost of one rotation.
    fn rotation_sum(&self, x: &Self::Ciphertext, steps: &[isize]) -> Result<Self::Ciphertext>;

    /// For each list of pairs, the sum of their products. Operands that the lists share are read
    /// from memory once.
    fn products(&self, sums: &[Pairs<'_, Self::Ciphertext>]) -> Result<Vec<Self::Product>>;

    /// The sum of two products that share one level and scale.
    fn add_products(&self, left: Self::Product, right: &Self::Product) -> Result<Self::Product>;

    /// The sum of `products[g]` rotated by `g * steps`, relinearized and rescaled: one level down.
    fn finish(&self, products: Vec<Self::Product>, steps: isize) -> Result<Self::Ciphertext>;

    /// Encodes public `values`, padded with zeros, for ciphertexts at `level` or below.
    fn mask(&self, values: &[f64], level: usize, scale: f64) -> Result<Self::Mask>;

    /// For each list of pairs, the sum of their products, rescaled: one level down.
    fn masked_sums(
        &self,
        sums: &[Pairs<'_, Self::Ciphertext, Self::Mask>],
    ) -> Result<Vec<Self::Ciphertext>>;

    /// The slot-wise sum.
    fn add(&self, left: &Self::Ciphertext, right: &Self::Ciphertext) -> Result<Self::Ciphertext> {
        self.sum(&[left, right])
    }

    /// `x` rotated left by `steps`.
    fn rotate(&self, x: &Self::Ciphertext, steps: isize) -> Result<Self::Ciphertext> {
        self.rotation_sum(x, &[steps])
    }

    /// The sum of the pairs' products, with one relinearization for all: one level down.
    fn dot(&self, pairs: Pairs<'_, Self::Ciphertext>) -> Result<Self::Ciphertext> {
        self.finish(self.products(&[pairs])?, 0)
    }

    /// The slot-wise product: one level down.
    fn multiply(
        &self,
        left: &Self::Ciphertext,
        right: &Self::Ciphertext,
    ) -> Result<Self::Ciphertext> {
        self.dot(vec![(left, right)])
    }

    /// Encodes `values` so that their product with `x`, or its like, has the chain's own scale.
    fn mask_for(&self, x: &Self::Ciphertext, values: &[f64]) -> Result<Self::Mask> {
        let chain = self.chain();
        self.mask(values, x.level(), chain.scale() * chain.divisor(x.level())? / x.scale())
    }

    /// The sum of the pairs' products: one level down.
    fn masked_sum(
        &self,
        pairs: Pairs<'_, Self::Ciphertext, Self::Mask>,
    ) -> Result<Self::Ciphertext> {
        self.masked_sums(&[pairs])?.pop().ok_or_else(no_terms)
    }

    /// The slot-wise product with public `values`: one level down, at the chain's own scale.
    fn multiply_plain(&self, x: &Self::Ciphertext, values: &[f64]) -> Result<Self::Ciphertext> {
        self.masked_sum(vec![(x, &self.mask_for(x, values)?)])
    }
}

/// The factors of a sum of products.
pub type Pairs<'a, Left, Right = Left> = Vec<(&'a Left, &'a Right)>;

/// A level and a scale: all that both back ends need to know to accept or refuse an operation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Metadata {
    pub level: usize,
    pub scale: f64,
}

impl Metadata {
    /// Scales that agree this closely differ by the rounding of their own arithmetic alone.
    const SCALE_TOLERANCE: f64 = 1e-12;

    pub fn times(self, other: Self) -> Self {
        Self { level: self.level.min(other.level), scale: self.scale * other.scale }
    }

    pub fn of_sum(terms: impl IntoIterator<Item = Self>) -> Result<Self> {
        let mut terms = terms.into_iter();
        let first = terms.next().ok_or_else(no_terms)?;
        terms.try_fold(first, |sum, term| {
            if (term.scale / sum.scale - 1.0).abs() <= Self::SCALE_TOLERANCE {
                Ok(Self { level: sum.level.min(term.level), scale: sum.scale })
            } else {
                Err(Error::ScaleMismatch(sum.scale, term.scale))
            }
        })
    }

    pub fn rescaled(self, chain: &Chain) -> Result<Self> {
        let scale = self.scale / chain.divisor(self.level)?;
        Ok(Self { level: self.level - 1, scale })
    }
}

fn no_terms() -> Error {
    Error::Operand("a sum needs at least one term".into())
}
