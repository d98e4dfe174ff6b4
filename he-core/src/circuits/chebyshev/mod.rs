//! Polynomials of high degree, in the fewest levels.
//!
//! A *series* is a sum of Chebyshev polynomials, `c[0] + c[1] T1(x) + c[2] T2(x) + ...`. For `x`
//! from -1 to 1 every `T` stays within -1 to 1 too, so the coefficients stay small where those of
//! powers of `x` would drown the result in noise. Outside that range the series explodes.
//!
//! Few of the `T` are ever computed: the first ones (baby steps) and those whose degree is a power
//! of two (giant steps). Terms with a coefficient of zero cost nothing, so an even or odd series
//! takes fewer key switches.
//!
//! ```
//! use he_core::circuits::chebyshev::{self, Coefficients};
//! use he_core::{Chain, Leveled, Plain};
//!
//! let plain = Plain::new(Chain::new(8192, 2, 40, 8)?);
//! let x = plain.encrypt(&[0.5])?;
//! let cube = Coefficients::Public(&[0.0, 0.75, 0.0, 0.25]);
//! let y = chebyshev::evaluate(&plain, &x, cube, x.scale())?;
//! assert!((y.values()[0] - 0.125).abs() < 1e-9 && y.level() == 0);
//! # Ok::<(), he_core::Error>(())
//! ```

mod steps;
#[cfg(test)]
mod tests;
mod tree;

use crate::{Error, Leveled, Result, Scalars};
use steps::Steps;
use tree::{Node, Tree};

/// The coefficients of a series, from that of degree 0 on.
pub enum Coefficients<'a, Ciphertext> {
    /// The same numbers for every slot.
    Public(&'a [f64]),
    /// Ciphertexts, which may hold another series in every slot.
    Encrypted {
        /// The series' degree.
        degree: usize,
        /// Given an index, a level and a scale, that entry of [`fetched_values`], encrypted at that
        /// level and scale. It is asked for each index once, in the same order on every run.
        fetch: &'a dyn Fn(usize, usize, f64) -> Result<Ciphertext>,
    },
}

/// The levels that a series of `degree` takes.
pub fn levels(degree: usize) -> usize {
    (usize::BITS - degree.leading_zeros()) as usize
}

/// What to encrypt for [`Coefficients::Encrypted`]: one value for each coefficient. The map is
/// linear, and depends on the degree alone.
pub fn fetched_values(coefficients: &[f64]) -> Vec<f64> {
    match coefficients.len() {
        0 | 1 => coefficients.to_vec(),
        _ => Tree::cheapest(coefficients, true).values,
    }
}

/// The series at `x`, exactly [`levels`] lower and exactly at `output_scale`. The scale of `x`
/// should be below twice the chain's.
pub fn evaluate<B: Scalars>(
    backend: &B,
    x: &B::Ciphertext,
    coefficients: Coefficients<'_, B::Ciphertext>,
    output_scale: f64,
) -> Result<B::Ciphertext> {
    series(&mut Steps::new(backend, x), &coefficients, output_scale)
}

/// As [`evaluate`], and also `x^8`, which shows whether `x` left its range.
///
/// For a degree of 8 or more that has the series' level and the chain's scale, and seldom costs a
/// key switch. Otherwise it is three levels below `x`, at about 16 times the chain's scale.
pub fn evaluate_with_eighth_power<B: Scalars>(
    backend: &B,
    x: &B::Ciphertext,
    coefficients: Coefficients<'_, B::Ciphertext>,
    output_scale: f64,
) -> Result<(B::Ciphertext, B::Ciphertext)> {
    const EIGHTH_POWER: [f64; 9] = [35.0, 0.0, 56.0, 0.0, 28.0, 0.0, 8.0, 0.0, 1.0];
    let mut steps = Steps::new(backend, x);
    let result = series(&mut steps, &coefficients, output_scale)?;
    let eighth = if x.level() - result.level() > 3 {
        let tree = Tree::new(&EIGHTH_POWER.map(|share| share / 128.0), false, 8);
        public(&mut steps, &tree.root, &tree.values, result.level(), backend.chain().scale())?
    } else {
        let second = steps.get(2)?;
        let square = backend.combine(&[(&second, 0.5)], 0.5, 2.0 * second.scale())?;
        let fourth = backend.multiply(&square, &square)?;
        backend.multiply(&fourth, &fourth)?
    };
    Ok((result, eighth))
}

fn series<B: Scalars>(
    steps: &mut Steps<'_, B>,
    coefficients: &Coefficients<'_, B::Ciphertext>,
    scale: f64,
) -> Result<B::Ciphertext> {
    let degree = match coefficients {
        Coefficients::Public(values) => values.len().saturating_sub(1),
        Coefficients::Encrypted { degree, .. } => *degree,
    };
    if degree == 0 {
        return Err(Error::Operand("a series needs a degree of 1 or more".into()));
    }
    let level = steps.get(1)?.level().checked_sub(levels(degree)).ok_or(Error::OutOfLevels)?;
    let result = match coefficients {
        Coefficients::Public(values) => {
            let tree = Tree::cheapest(values, false);
            public(steps, &tree.root, &tree.values, level, scale)?
        }
        Coefficients::Encrypted { fetch, .. } => {
            let tree = Tree::cheapest(&vec![1.0; degree + 1], true);
            encrypted(steps, &tree.root, fetch, level, scale)?
        }
    };
    // It differs by the rounding of the scales' own arithmetic alone.
    Ok(result.with_scale(scale))
}

/// Scales are chosen from the result backwards, so that all terms of a node meet at one scale,
/// and share one relinearization and one rescaling.
fn public<B: Scalars>(
    steps: &mut Steps<'_, B>,
    node: &Node,
    values: &[f64],
    level: usize,
    scale: f64,
) -> Result<B::Ciphertext> {
    let backend = steps.backend;
    let raised = scale * backend.chain().divisor(level + 1)?;
    let mut factors = Vec::new();
    for (degree, quotient) in &node.products {
        let giant = steps.get(*degree)?;
        factors.push((public(steps, quotient, values, level + 1, raised / giant.scale())?, giant));
    }
    let mut terms = Vec::new();
    for &degree in &node.terms {
        terms.push((steps.get(degree)?.lowered(level + 1), values[node.first + degree]));
    }
    if terms.is_empty() {
        terms.push((steps.get(1)?.lowered(level + 1), 0.0));
    }
    let terms: Vec<_> = terms.iter().map(|(step, factor)| (step, *factor)).collect();
    let rest = backend.combine(&terms, values[node.first], raised)?;
    match factors.is_empty() {
        true => backend.rescale(&rest),
        false => steps.dot_plus(&factors, &rest),
    }
}

fn encrypted<B: Scalars>(
    steps: &mut Steps<'_, B>,
    node: &Node,
    fetch: &dyn Fn(usize, usize, f64) -> Result<B::Ciphertext>,
    level: usize,
    scale: f64,
) -> Result<B::Ciphertext> {
    let backend = steps.backend;
    let raised = scale * backend.chain().divisor(level + 1)?;
    let mut factors = Vec::new();
    for (degree, quotient) in &node.products {
        let giant = steps.get(*degree)?;
        let quotient = encrypted(steps, quotient, fetch, level + 1, raised / giant.scale())?;
        factors.push((quotient, giant));
    }
    for &degree in &node.terms {
        let step = steps.get(degree)?;
        let coefficient = fetch(node.first + degree, level + 1, raised / step.scale())?;
        factors.push((coefficient.lowered(level + 1), step));
    }
    let sum = backend.dot(factors.iter().map(|(left, right)| (left, right)).collect())?;
    backend.add(&sum, &fetch(node.first, level, scale)?)
}
