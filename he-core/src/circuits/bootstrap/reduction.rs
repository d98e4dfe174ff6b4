//! The reduction modulo 1, as a sine: near a whole number `k`, `sin(2 pi t)` is `2 pi (t - k)`.
//!
//! The sine is a cosine of `t - 1/4`. An eighth of that angle makes a short, even series, and three
//! doublings bring the angle back.

use super::SPARSE_WEIGHT;
use crate::circuits::chebyshev::{self, Coefficients};
use crate::{Leveled, Result, Scalars};
use std::f64::consts::{PI, TAU};

/// Where the series meets the cosine, on both sides of zero. Only the points near `k + SHIFT` matter,
/// the small `k` most, and the doublings magnify an error most where the cosine turns. These are
/// the crossings of a least-squares fit with such weights. A value returns with an error below 2^-19
/// for `k` up to 12, and below 2^-16 up to 16. An unweighted fit needs a key switch more for that.
const NODES: [f64; 15] =
    [0.4, 2.65, 3.95, 5.1, 7.3, 8.15, 9.45, 11.15, 12.0, 12.6, 13.75, 14.6, 15.25, 15.75, 16.25];
const DEGREE: usize = 2 * (NODES.len() - 1);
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

/// The even polynomial that equals the cosine at the nodes, by Lagrange's formula.
fn interpolated(point: f64) -> f64 {
    let terms = NODES.iter().map(|node| {
        let others = NODES.iter().filter(|&other| other != node);
        let shares =
            others.map(|other| (point * point - other * other) / (node * node - other * other));
        (TAU * node / f64::from(1 << DOUBLINGS)).cos() * shares.product::<f64>()
    });
    terms.sum()
}

/// Its Chebyshev coefficients, by the midpoint rule, which is exact with so many points.
fn cosine() -> [f64; DEGREE + 1] {
    const POINTS: usize = 2 * DEGREE;
    std::array::from_fn(|degree| {
        let angles = (0..POINTS).map(|point| PI * (point as f64 + 0.5) / POINTS as f64);
        let terms = angles.map(|a| interpolated(RANGE * a.cos()) * (degree as f64 * a).cos());
        match degree {
            0 => terms.sum::<f64>() / POINTS as f64,
            _ if degree % 2 == 1 => 0.0,
            _ => 2.0 * terms.sum::<f64>() / POINTS as f64,
        }
    })
}
