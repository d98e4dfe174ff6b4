//! ReLU as a public series, with secret ranges around it.
//!
//! ReLU is `x / 2` plus an even function, which halves the work under encryption. Its series is
//! fitted to no data, but under a bell, since most values lie near zero.

use super::least_squares::{Moments, nodes};
use super::ranges::Seen;
use super::{Choice, Replacement};
use crate::graph::{Function, Operator, Polynomial, Series};
use crate::passes::{Site, Target};
use crate::values::Values;

/// Each is the highest even degree that so many levels reach.
pub(super) const DEGREES: [usize; 5] = [6, 14, 30, 62, 126];
/// The standard deviations of the bell.
pub(super) const WIDTHS: [f64; 4] = [0.04, 0.08, 0.16, 0.32];
/// The weight far from zero, where the bell's top weighs one.
const FLOOR: f64 = 1e-3;

/// The coefficients for a rectifier with this slope below zero. `libm` makes them the same on
/// every machine.
pub(super) fn coefficients(Choice { degree, width }: Choice, slope: f64) -> Vec<f64> {
    let weight = |x: f64| FLOOR + libm::exp(-0.5 * (x / WIDTHS[width]) * (x / WIDTHS[width]));
    let of_abs = Moments::new(degree, nodes(2048).map(|x| [x, x.abs(), weight(x)])).solve(degree);
    let coefficient = |order: usize| match order {
        1 => (1.0 + slope) / 2.0,
        _ if order % 2 == 1 => 0.0,
        _ => (1.0 - slope) / 2.0 * of_abs[order],
    };
    (0..=degree).map(coefficient).collect()
}

/// Each series gets a constant for each channel that cancels its mean error on the samples.
pub(super) fn replacement(site: &Site, seen: &Seen, radii: &Values, choice: Choice) -> Replacement {
    let mut operators = vec![
        (site.enter, Operator::Polynomial(Polynomial::scaling(radii.map(f64::recip)))),
        (site.leave, Operator::Polynomial(Polynomial::scaling(radii.clone()))),
    ];
    let mut squared_error = 0.0;
    for ((node, target), samples) in site.functions.iter().zip(&seen.samples) {
        let &Target::Rectifier(slope) = target else { continue };
        let mut series = Series::shared(&coefficients(choice, slope), true);
        let mean_error = |(samples, &radius): (&Vec<f32>, &f64)| {
            let inputs: Vec<_> = samples.iter().map(|&x| (f64::from(x) / radius) as f32).collect();
            let found = series.apply(&inputs, inputs.len());
            let errors = inputs
                .iter()
                .zip(found)
                .map(|(&x, y)| f64::from(y) - Function::LeakyRelu.apply([x.into(), slope, 0.0]));
            let [sum, squares] =
                errors.fold([0.0; 2], |[sum, squares], e| [sum + e, squares + e * e]);
            let count = inputs.len() as f64;
            // A few samples say little about the mean.
            let mean = sum / (count + 4.0);
            squared_error +=
                radius * radius * (squares - 2.0 * mean * sum + count * mean * mean) / count;
            mean
        };
        let means = Values(samples.iter().zip(&radii.0).map(mean_error).collect());
        series.coefficients[0] =
            series.coefficients[0].zip(&means, |constant, mean| constant - mean);
        operators.push((*node, Operator::Series(series)));
    }
    Replacement { choice, operators, squared_error }
}
