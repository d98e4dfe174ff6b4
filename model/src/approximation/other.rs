//! Any pointwise function as a secret series for each channel, fitted to the calibration values.

use super::least_squares::{Moments, nodes};
use super::ranges::{Seen, Span};
use super::{Choice, Replacement};
use crate::graph::{Formula, Operator, Polynomial, Series};
use crate::passes::Site;
use crate::values::{Values, largest};
use rayon::prelude::*;

/// Each is the highest that so many levels reach.
pub(super) const DEGREES: [usize; 6] = [7, 15, 31, 63, 127, 255];
/// What the points spread over the whole range weigh together, where the samples weigh one.
const FLOOR: f64 = 0.01;
const NODES: usize = 512;
/// A margin ends where the function grows to so many times the most that the samples gave.
const GROWTH: f64 = 3.0;

/// Where a channel's series holds, and the part of that on which the function is tame.
#[derive(Clone, Copy)]
pub(super) struct Domain {
    pub range: Span,
    tame: Span,
}

/// Keeps each `wanted` range away from poles, roots of negative numbers and exponential growth.
/// `None` if the function is not finite on the values that were seen.
pub(super) fn domains(formula: &Formula, seen: &[Span], wanted: &[Span]) -> Option<Vec<Domain>> {
    let function =
        |part: usize, points: &[f64]| formula.part(part, seen.len()).apply(points, points.len());
    let size =
        |(part, span): (usize, &Span)| largest(function(part, &between(span.low, span.high, 32)));
    let top = largest(seen.iter().enumerate().map(size));
    let top = if top == 0.0 { f64::MAX } else { Some(top).filter(|top| top.is_finite())? };
    let domain = |(part, (seen, wanted)): (usize, (&Span, &Span))| {
        let last_tame = |mut from: f64, mut to: f64| {
            for _ in 0..3 {
                let points = between(from, to, 64);
                let is_wild = |pair: &[f64]| {
                    !pair[1].is_finite()
                        || pair[1].abs() / GROWTH > top
                        || (pair[1] - pair[0]).abs() > top
                };
                let Some(at) = function(part, &points).windows(2).position(is_wild) else {
                    return to;
                };
                (from, to) = (points[at], points[at + 1]);
            }
            from
        };
        let tame =
            Span { low: last_tame(seen.low, wanted.low), high: last_tame(seen.high, wanted.high) };
        // The guard trips within 2% of a range's width from its end, and is quiet from 8% on.
        let width = (tame.high - tame.low).max(0.01 * wanted.radius());
        let low = (tame.low - 0.025 * width).min(seen.low - 0.1 * width).max(wanted.low);
        let high = (tame.high + 0.025 * width).max(seen.high + 0.1 * width).min(wanted.high);
        Domain { range: Span { low, high }, tame }
    };
    Some(seen.iter().zip(wanted).enumerate().map(domain).collect())
}

fn between(from: f64, to: f64, steps: u32) -> Vec<f64> {
    (0..=steps).map(|step| from + (to - from) * f64::from(step) / f64::from(steps)).collect()
}

/// One replacement for each of `degrees`.
pub(super) fn replacements(
    site: &Site,
    formula: &Formula,
    seen: &Seen,
    domains: &[Domain],
    degrees: &[usize],
) -> Vec<Replacement> {
    let fit = |(part, (Domain { range, tame }, samples)): (usize, (&Domain, &Vec<f32>))| {
        let sampled = samples.iter().map(|&x| (f64::from(x) - range.middle()) / range.radius());
        let inputs: Vec<_> = sampled.chain(nodes(NODES)).collect();
        let actual = inputs
            .iter()
            .map(|t| (range.middle() + t * range.radius()).max(tame.low).min(tame.high));
        let targets =
            formula.part(part, domains.len()).apply(&actual.collect::<Vec<_>>(), inputs.len());
        let weight =
            |at| if at < samples.len() { 1.0 / samples.len() as f64 } else { FLOOR / NODES as f64 };
        let points = (0..inputs.len())
            .map(|at| [inputs[at], targets[at], weight(at)])
            .filter(|point| point[1].is_finite());
        let moments = Moments::new(degrees.iter().copied().max().unwrap_or(0), points);
        let solve = |&degree: &usize| {
            let coefficients = moments.solve(degree);
            let found = Series::shared(&coefficients, false).apply(&inputs, inputs.len());
            let error = |at: usize| weight(at) * (found[at] - targets[at]).powi(2);
            (
                coefficients,
                (0..inputs.len()).map(error).filter(|error| error.is_finite()).sum::<f64>(),
            )
        };
        degrees.iter().map(solve).collect::<Vec<_>>()
    };
    let fits: Vec<_> = domains.par_iter().zip(&seen.samples[0]).enumerate().map(fit).collect();
    let of_ranges = |measure: fn(&Span) -> f64| {
        Values(domains.iter().map(|domain| measure(&domain.range)).collect())
    };
    let enter = Polynomial::onto_unit(&of_ranges(Span::middle), &of_ranges(Span::radius));
    let replacement = |(index, &degree): (usize, &usize)| {
        let of_order = |order: usize| Values(fits.iter().map(|fit| fit[index].0[order]).collect());
        let mut series =
            Series { coefficients: (0..=degree).map(of_order).collect(), is_public: false };
        let operators = vec![
            (site.enter, Operator::Polynomial(enter.clone())),
            (site.leave, Operator::Polynomial(series.normalize())),
            (site.functions[0].0, Operator::Series(series)),
        ];
        let squared_error = fits.iter().map(|fit| fit[index].1).sum();
        Replacement { choice: Choice { degree, bells: Vec::new() }, operators, squared_error }
    };
    degrees.iter().enumerate().map(replacement).collect()
}
