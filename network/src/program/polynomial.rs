//! Polynomials with encrypted coefficients, in the fewest levels.
//!
//! A polynomial is its constant plus the sum over `j` of `y^(2^j)` times a polynomial of degree
//! below `2^j`. That sum is one dot product, and so one key switch.

use he_core::{Backend, Leveled, Result};
use serde::{Deserialize, Serialize};

/// A polynomial without a constant term, which the next layer's bias takes over.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Activation {
    /// At least one.
    pub degree: usize,
    /// Whether the leading coefficient is one. That saves a product, and at 2 and 4 a level.
    pub is_monic: bool,
}

/// Gives the coefficient of a power at a level and a scale.
type Coefficients<'a, C> = &'a dyn Fn(usize, usize, f64) -> Result<C>;

impl Activation {
    pub fn levels(self) -> usize {
        (self.degree + usize::from(!self.is_monic)).next_power_of_two().ilog2() as usize
    }

    pub fn evaluate<B: Backend>(
        self,
        backend: &B,
        y: B::Ciphertext,
        coefficients: Coefficients<'_, B::Ciphertext>,
    ) -> Result<B::Ciphertext> {
        let level = y.level().checked_sub(self.levels()).ok_or(he_core::Error::OutOfLevels)?;
        let mut powers = vec![y];
        while powers.len() < self.levels() {
            let last = &powers[powers.len() - 1];
            powers.push(backend.multiply(last, last)?);
        }
        let evaluation = Evaluation { backend, powers, coefficients };
        match self.is_monic {
            true => evaluation.monic(0, self.degree),
            false => evaluation.general(0, self.degree, level, backend.chain().scale()),
        }
    }
}

/// Each method evaluates the polynomial whose coefficients start at the one of power `first`.
struct Evaluation<'a, B: Backend> {
    backend: &'a B,
    /// `y`, its square, its fourth power.
    powers: Vec<B::Ciphertext>,
    coefficients: Coefficients<'a, B::Ciphertext>,
}

impl<B: Backend> Evaluation<'_, B> {
    /// Its level and scale are whatever the leading term comes to.
    fn monic(&self, first: usize, degree: usize) -> Result<B::Ciphertext> {
        if degree == 1 {
            return self.plus_constant(self.powers[0].clone(), first);
        }
        let top = (degree - 1).ilog2() as usize;
        let (power, rest) =
            (&self.powers[top], self.monic(first + (1 << top), degree - (1 << top))?);
        let (level, scale) = (power.level().min(rest.level()), power.scale() * rest.scale());
        let mut cofactors = self.cofactors(first, (1 << top) - 1, level, scale)?;
        cofactors.push(rest);
        self.combine(&cofactors, first)
    }

    fn general(
        &self,
        first: usize,
        degree: usize,
        level: usize,
        scale: f64,
    ) -> Result<B::Ciphertext> {
        if degree == 0 {
            return (self.coefficients)(first, level, scale);
        }
        let scale = scale * self.backend.chain().divisor(level + 1)?;
        self.combine(&self.cofactors(first, degree, level + 1, scale)?, first)
    }

    /// What each of `powers` up to `degree` is multiplied by, for products at `level` and `scale`.
    fn cofactors(
        &self,
        first: usize,
        degree: usize,
        level: usize,
        scale: f64,
    ) -> Result<Vec<B::Ciphertext>> {
        let exponents = (0..).map(|j| 1usize << j).take_while(|&exponent| exponent <= degree);
        let each = exponents.zip(&self.powers).map(|(exponent, power)| {
            let degree = (exponent - 1).min(degree - exponent);
            self.general(first + exponent, degree, level, scale / power.scale())
        });
        each.collect()
    }

    fn combine(&self, cofactors: &[B::Ciphertext], first: usize) -> Result<B::Ciphertext> {
        self.plus_constant(self.backend.dot(self.powers.iter().zip(cofactors).collect())?, first)
    }

    fn plus_constant(&self, x: B::Ciphertext, first: usize) -> Result<B::Ciphertext> {
        match first {
            0 => Ok(x),
            _ => self.backend.add(&x, &(self.coefficients)(first, x.level(), x.scale())?),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use he_core::{Chain, Plain};

    #[test]
    fn every_degree_is_right_in_the_fewest_levels() {
        let plain = Plain::new(Chain::new(8192, 4, 30, 8).unwrap());
        let coefficient = |power: usize| 0.5 - power as f64;
        let levels = [(2, 1, 2), (3, 2, 2), (4, 2, 3), (5, 3, 3), (6, 3, 3), (7, 3, 3)];
        for (degree, monic_levels, general_levels) in levels {
            for (is_monic, levels) in [(true, monic_levels), (false, general_levels)] {
                let encrypt = |power, level, scale| {
                    plain.encrypt_at(&[coefficient(power)], level, scale, 0.0)
                };
                let y = plain.encrypt(&[1.5]).unwrap();
                let z = Activation { degree, is_monic }.evaluate(&plain, y, &encrypt).unwrap();
                let terms = (1..=degree).map(|power| match is_monic && power == degree {
                    true => 1.5f64.powi(power as i32),
                    false => 1.5f64.powi(power as i32) * coefficient(power),
                });
                assert!((z.values()[0] - terms.sum::<f64>()).abs() < 1e-9, "degree {degree}");
                assert_eq!(4 - z.level(), levels, "degree {degree}");
            }
        }
    }
}
