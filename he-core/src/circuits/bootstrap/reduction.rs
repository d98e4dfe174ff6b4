//! The reduction modulo 1, as a sine: near a whole number `k`, `sin(2 pi t)` is `2 pi (t - k)`.
//!
//! The sine is a cosine of `t - 1/4`. An eighth of that angle makes a short, even series, and three
//! doublings bring the angle back.

use super::SPARSE_WEIGHT;
use crate::circuits::chebyshev::{self, Coefficients};
use crate::{Leveled, Result, Scalars};
use std::f64::consts::{PI, TAU};

const DEGREE: usize = 30;
const DOUBLINGS: usize = 3;
pub(super) const LEVELS: usize = (DEGREE + 1).next_power_of_two().ilog2() as usize + DOUBLINGS;

/// What to add to `t`.
pub(super) const SHIFT: f64 = -0.25;
/// What to divide it by then. It is a sum of fractions of at most a half: one from the body, and one
/// for each coefficient of the sparse secret. So it never leaves this range.
pub(super) const RANGE: f64 = (SPARSE_WEIGHT + 1) as f64 / 2.0 - SHIFT;

/// The sine of `2 pi t` at `scale`, given `x = (t + SHIFT) / RANGE`.
pub(super) fn sine<B: Scalars>(
    backend: &B,
    x: &B::Ciphertext,
    scale: f64,
) -> Result<B::Ciphertext> {
    // A doubling is `2 y^2 - 1`, and its factor 2 costs nothing: it halves the scale.
    let (last, mut first_scale) = (x.level().saturating_sub(LEVELS), scale);
    for level in last + 1..=last + DOUBLINGS {
        first_scale = (2.0 * first_scale * backend.chain().divisor(level)?).sqrt();
    }
    let mut y = chebyshev::evaluate(backend, x, Coefficients::Public(&cosine()), first_scale)?;
    for _ in 0..DOUBLINGS {
        let square = backend.multiply(&y, &y)?;
        y = backend.combine(&[(&square, 2.0)], -1.0, square.scale() / 2.0)?;
    }
    Ok(y)
}

/// The cosine's Chebyshev coefficients, by the midpoint rule.
fn cosine() -> [f64; DEGREE + 1] {
    const POINTS: usize = 2 * DEGREE;
    let frequency = TAU * RANGE / f64::from(1 << DOUBLINGS);
    std::array::from_fn(|degree| {
        let angles = (0..POINTS).map(|point| PI * (point as f64 + 0.5) / POINTS as f64);
        let terms = angles.map(|a| (frequency * a.cos()).cos() * (degree as f64 * a).cos());
        match degree {
            0 => terms.sum::<f64>() / POINTS as f64,
            _ if degree % 2 == 1 => 0.0,
            _ => 2.0 * terms.sum::<f64>() / POINTS as f64,
        }
    })
}
