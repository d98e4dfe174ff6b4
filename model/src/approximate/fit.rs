//! Fits each activation in turn, on the values that the network fitted so far gives it.

use super::FittedActivation;
use super::least_squares::Moments;
use crate::Shape;
use crate::import::stages::{Stage, evaluate};
use crate::sequential::{Layer, Polynomial};
use rayon::prelude::*;

/// How far past the sampled range the fit reaches on each side, as a share of that range.
const MARGIN: f64 = 0.25;
/// The least range from which a channel's margin is taken, as a share of its layer's.
const LEAST_RANGE: f64 = 0.25;
/// What the points spread over the widened range weigh together, where the samples weigh one.
const GUARD_WEIGHT: f64 = 0.01;
const GUARD_POINTS: usize = 256;
/// A fixed split of the samples makes the sums, and so the file, the same on any number of cores.
const PARTS: usize = 16;

/// The same network with polynomials for activations.
pub(super) fn replace(
    stages: &[Stage],
    input: Shape,
    images: &[f32],
    degree: usize,
) -> Result<(Vec<Stage>, Vec<FittedActivation>), String> {
    let (mut fitted, mut reports) = (Vec::new(), Vec::new());
    let (mut shape, mut rest) = (input, stages);
    while let Some(next) = rest.first() {
        let taken = if let Stage::Layer(layer) = next {
            shape = layer.output_shape(shape);
            fitted.push(Stage::Layer(layer.clone()));
            1
        } else {
            let activation = Activation::starting(rest, shape);
            let samples = Samples { before: &fitted, input, images };
            let (polynomials, report) = activation.fit(&samples, degree)?;
            fitted.extend(polynomials.map(|each| Stage::Layer(Layer::Polynomial(each))));
            reports.push(report);
            activation.stages.len()
        };
        rest = &rest[taken..];
    }
    Ok((fitted, reports))
}

/// What the sample images become on their way to an activation.
struct Samples<'a> {
    before: &'a [Stage],
    input: Shape,
    images: &'a [f32],
}

impl Samples<'_> {
    /// Calls `note(tally, element, value)` on all values, with a tally for each run of `group`.
    fn tally<T: Clone + Send + Sync>(
        &self,
        empty: Vec<T>,
        group: usize,
        note: impl Fn(&mut T, usize, f64, &mut Vec<f64>) + Sync,
        merge: impl Fn(&mut T, &T),
    ) -> Vec<T> {
        let size = self.input.size();
        let tally_part = |part: &[f32]| {
            let (mut tallies, mut scratch) = (empty.clone(), Vec::new());
            for image in part.chunks(size) {
                for (element, value) in
                    evaluate(self.before, self.input, image).into_iter().enumerate()
                {
                    note(&mut tallies[element / group], element, value, &mut scratch);
                }
            }
            tallies
        };
        let part_size = (self.images.len() / size).div_ceil(PARTS) * size;
        let parts: Vec<_> = self.images.par_chunks(part_size).map(tally_part).collect();
        parts.iter().fold(empty, |mut total, part| {
            total.iter_mut().zip(part).for_each(|(total, part)| merge(total, part));
            total
        })
    }
}

#[derive(Clone, Copy)]
struct Span {
    low: f64,
    high: f64,
}

impl Span {
    const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    fn cover(&mut self, other: &Self) {
        *self = Self { low: self.low.min(other.low), high: self.high.max(other.high) };
    }

    fn middle(&self) -> f64 {
        self.low.midpoint(self.high)
    }

    fn radius(&self) -> f64 {
        (self.high - self.low) / 2.0
    }

    /// A channel that hardly varied over the samples borrows its margin from the whole `layer`.
    fn widened(&self, layer: &Self) -> Self {
        let radius = self.radius().max(LEAST_RANGE * layer.radius()).max(1e-6);
        let margin = 2.0 * MARGIN * radius;
        Self { low: self.low - margin, high: self.high + margin }
    }
}

/// Pointwise stages that one polynomial replaces, such as the Relu and Min that spell ReLU6.
struct Activation<'a> {
    stages: &'a [Stage],
    size: usize,
    /// How many consecutive elements share a polynomial.
    group: usize,
}

impl<'a> Activation<'a> {
    fn starting(rest: &'a [Stage], shape: Shape) -> Self {
        let pointwise = rest.iter().take_while(|stage| stage.is_pointwise()).count();
        let last =
            rest[..pointwise].iter().rposition(|stage| matches!(stage, Stage::Activation(..)));
        let stages = &rest[..=last.unwrap_or(0)];
        let is_per_channel = stages.iter().all(|stage| stage.is_per_channel(shape.plane()));
        Self { stages, size: shape.size(), group: if is_per_channel { shape.plane() } else { 1 } }
    }

    fn at(&self, element: usize, x: f64, scratch: &mut Vec<f64>) -> f64 {
        self.stages.iter().fold(x, |x, stage| match stage {
            Stage::Activation(formula, _) => formula.at(element, x, scratch),
            Stage::Layer(Layer::Polynomial(polynomial)) => polynomial.at(element, x),
            Stage::Layer(_) => x,
        })
    }

    /// A map onto -1..1, which the layer before will absorb, and then the polynomial proper.
    fn fit(
        &self,
        samples: &Samples,
        degree: usize,
    ) -> Result<([Polynomial; 2], FittedActivation), String> {
        let (group, groups) = (self.group, self.size / self.group);
        let note_span = |span: &mut Span, _, x, _: &mut _| span.cover(&Span { low: x, high: x });
        let seen = samples.tally(vec![Span::EMPTY; groups], group, note_span, Span::cover);
        let mut layer = Span::EMPTY;
        seen.iter().for_each(|span| layer.cover(span));
        let spans: Vec<_> = seen.iter().map(|span| span.widened(&layer)).collect();

        let note_moments = |moments: &mut Moments, element: usize, x: f64, scratch: &mut _| {
            let span = &spans[element / group];
            moments.add((x - span.middle()) / span.radius(), self.at(element, x, scratch), 1.0);
        };
        let moments =
            samples.tally(vec![Moments::default(); groups], group, note_moments, Moments::merge);
        let fit_group =
            |index: usize| self.guarded(index, &spans[index], &moments[index]).solve(degree);
        let fits: Vec<_> = (0..groups).map(fit_group).collect();

        let errors = moments.iter().zip(&fits).map(|(moments, fit)| moments.squared_error(fit));
        let count: f64 = moments.iter().map(Moments::weight).sum();
        let report = self.report(layer, (errors.sum::<f64>() / count).sqrt());
        if !fits.iter().flatten().all(|coefficient| coefficient.is_finite()) {
            return Err(format!(
                "{} ({}) gives NaN or infinity on the sample images; check the weights, and scale \
                 the images as in training",
                report.operators, report.node
            ));
        }
        let onto_unit = Polynomial::tabulate(1, self.size, |power, element| {
            let span = &spans[element / group];
            [-span.middle(), 1.0][power] / span.radius()
        });
        let proper = Polynomial::tabulate(degree, self.size, |power, at| fits[at / group][power]);
        Ok(([onto_unit, proper], report))
    }

    /// Adds light, even points over the whole span, which keep the fit tame where samples are rare.
    fn guarded(&self, index: usize, span: &Span, sampled: &Moments) -> Moments {
        let (mut moments, mut scratch) = (sampled.clone(), Vec::new());
        let weight = GUARD_WEIGHT * sampled.weight() / GUARD_POINTS as f64;
        for point in 0..GUARD_POINTS {
            let t = 2.0 * point as f64 / (GUARD_POINTS - 1) as f64 - 1.0;
            let y = self.at(index * self.group, span.middle() + t * span.radius(), &mut scratch);
            // A root or a logarithm is not defined over all of the margin.
            if y.is_finite() {
                moments.add(t, y, weight);
            }
        }
        moments
    }

    fn report(&self, Span { low, high }: Span, rms_error: f64) -> FittedActivation {
        let origins = self.stages.iter().flat_map(|stage| match stage {
            Stage::Activation(formula, _) => formula.origins(),
            Stage::Layer(_) => Vec::new(),
        });
        let (names, operators): (Vec<_>, Vec<_>) =
            origins.map(|origin| (origin.name.as_str(), origin.operator.as_str())).unzip();
        let node = names.first().copied().unwrap_or_default().to_owned();
        FittedActivation { node, operators: operators.join(" "), low, high, rms_error }
    }
}
