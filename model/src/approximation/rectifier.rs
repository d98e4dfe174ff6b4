//! ReLU as a public series, with secret ranges around it.
//!
//! ReLU is `x / 2` plus an even function, which halves the work under encryption. Its series is
//! fitted to no data, but under a bell, since most values lie near zero.

use super::least_squares::{Moments, nodes};
use super::ranges::Seen;
use super::{Choice, Replacement};
use crate::graph::{Function, Operator, Polynomial, Series};
use crate::passes::{Site, Target};
use crate::real::Real;
use crate::values::Values;
use std::sync::OnceLock;

/// Each is the highest even degree that so many levels reach.
pub(super) const DEGREES: [usize; 6] = [6, 14, 30, 62, 126, 254];
/// Each bell's standard deviation, and what a spike at zero weighs beside it. Max pooling makes
/// such a spike of a blank background.
pub(super) const BELLS: [[f64; 2]; 7] =
    [[0.05, 0.0], [0.1, 0.0], [0.2, 0.0], [0.05, 0.5], [0.1, 0.5], [0.05, 4.0], [0.1, 4.0]];
/// The weight far from zero, where the bell's top weighs one.
const FLOOR: f64 = 1e-3;
const NODES: usize = 2048;
/// A bell is chosen on so many samples of each channel.
const TRIAL_SAMPLES: usize = 256;

/// The series of the absolute value. `libm` makes it the same on every machine.
fn absolute_value(degree: usize, bell: usize) -> &'static [f64] {
    static ALL: [OnceLock<Vec<Vec<f64>>>; BELLS.len()] = [const { OnceLock::new() }; BELLS.len()];
    let fit = || {
        let [width, spike] = BELLS[bell];
        let point = |x: f64| [x, x.abs(), FLOOR + libm::exp(-0.5 * (x / width) * (x / width))];
        let total: f64 = nodes(NODES).map(|x| point(x)[2]).sum();
        let points = nodes(NODES).map(point).chain([[0.0, 0.0, spike * total]]);
        let moments = Moments::new(DEGREES[DEGREES.len() - 1], points);
        DEGREES.map(|degree| moments.solve(degree)).into()
    };
    &ALL[bell].get_or_init(fit)[DEGREES.partition_point(|&lower| lower < degree)]
}

/// The series for a rectifier with this slope below zero.
pub(super) fn series(degree: usize, bell: usize, slope: f64) -> Series {
    let coefficient = |(order, of_abs): (usize, &f64)| match order {
        1 => (1.0 + slope) / 2.0,
        _ if order % 2 == 1 => 0.0,
        _ => (1.0 - slope) / 2.0 * of_abs,
    };
    Series::shared(
        &absolute_value(degree, bell).iter().enumerate().map(coefficient).collect::<Vec<_>>(),
        true,
    )
}

/// The mean error of each channel, and the sum of the mean squares that remain without it.
fn errors(
    series: &Series,
    slope: f64,
    samples: &[Vec<f32>],
    radii: &Values,
    most: usize,
) -> (Values, f64) {
    let mut squared_error = 0.0;
    let mean_error = |(samples, &radius): (&Vec<f32>, &f64)| {
        let inputs: Vec<_> = samples.iter().take(most).map(|&x| x / f32::of(radius)).collect();
        let exact = |x: f32| Function::LeakyRelu.apply([x.into(), slope, 0.0]);
        let errors = inputs
            .iter()
            .zip(series.apply(&inputs, inputs.len()))
            .map(|(&x, y)| f64::from(y) - exact(x));
        let [sum, squares] = errors.fold([0.0; 2], |[sum, squares], e| [sum + e, squares + e * e]);
        // A few samples say little about the mean.
        let (count, mean) = (inputs.len() as f64, sum / (inputs.len() + 4) as f64);
        squared_error +=
            radius * radius * (squares - 2.0 * mean * sum + count * mean * mean) / count;
        mean
    };
    (Values(samples.iter().zip(&radii.0).map(mean_error).collect()), squared_error)
}

/// Each function gets the `given` bell or else its best, and a constant for each channel that
/// cancels its mean error on the samples.
pub(super) fn replacement(
    site: &Site,
    seen: &Seen,
    radii: &Values,
    degree: usize,
    given: Option<&[usize]>,
) -> Replacement {
    let mut operators = vec![
        (site.enter, Operator::Polynomial(Polynomial::scaling(radii.map(f64::recip)))),
        (site.leave, Operator::Polynomial(Polynomial::scaling(radii.clone()))),
    ];
    let (mut bells, mut squared_error) = (Vec::new(), 0.0);
    for ((node, target), samples) in site.functions.iter().zip(&seen.samples) {
        let &Target::Rectifier(slope) = target else { continue };
        let trial = |bell| {
            (bell, errors(&series(degree, bell, slope), slope, samples, radii, TRIAL_SAMPLES).1)
        };
        let best = || {
            (0..BELLS.len()).map(trial).min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |best| best.0)
        };
        let bell = given.map_or_else(best, |given| given[bells.len()]);
        let mut series = series(degree, bell, slope);
        let (means, rest) = errors(&series, slope, samples, radii, usize::MAX);
        series.coefficients[0] =
            series.coefficients[0].zip(&means, |constant, mean| constant - mean);
        operators.push((*node, Operator::Series(series)));
        bells.push(bell);
        squared_error += rest;
    }
    Replacement { choice: Choice { degree, bells }, operators, squared_error }
}
