//! What only the standard ring has: the way to and from real slots.
//!
//! With `X^N` as the imaginary unit, a polynomial modulo `X^2N + 1` has a real and an imaginary
//! part, and each is an element of the conjugate-invariant ring of dimension N.

use super::{Prime, Terms};

impl Prime {
    /// A stretch of a sum: as long as the outputs, with the terms read from `start` on.
    pub fn sum_stretch(&self, outputs: &mut [&mut [u64]], terms: Terms<'_>, start: usize) {
        self.kernels.sum(outputs, &terms, start);
    }

    /// The coefficients of a polynomial, nearest to zero.
    pub fn centered(&self, evaluations: &[u64]) -> Vec<f64> {
        let residues = self.coefficients(evaluations);
        residues.iter().map(|&residue| self.modulus.centered(residue) as f64).collect()
    }
}

/// The coefficients of `f(X^power)`.
pub(crate) fn substituted(coefficients: &[f64], power: usize) -> Vec<f64> {
    let dimension = coefficients.len();
    let mut result = vec![0.0; dimension];
    for (index, &value) in coefficients.iter().enumerate() {
        let degree = index * power % (2 * dimension);
        result[degree % dimension] = if degree < dimension { value } else { -value };
    }
    result
}

/// The coefficients of `real + i imaginary`, given theirs in the conjugate-invariant ring.
pub(crate) fn joined(real: &[f64], imaginary: Option<&[f64]>) -> Vec<f64> {
    let half = real.len();
    let mut result = vec![0.0; 2 * half];
    result[..half].copy_from_slice(real);
    (1..half).for_each(|j| result[2 * half - j] = -real[j]);
    if let Some(imaginary) = imaginary {
        result[half] = imaginary[0];
        for j in 1..half {
            result[half + j] += imaginary[j];
            result[half - j] += imaginary[j];
        }
    }
    result
}

/// Twice the real part or twice the imaginary one, in the conjugate-invariant ring.
pub(crate) fn doubled_part(coefficients: &[f64], is_imaginary: bool) -> Vec<f64> {
    let (f, half) = (coefficients, coefficients.len() / 2);
    match is_imaginary {
        true => (0..half).map(|j| f[half + j] + f[half - j]).collect(),
        false => {
            (0..half).map(|j| if j == 0 { 2.0 * f[0] } else { f[j] - f[2 * half - j] }).collect()
        }
    }
}
