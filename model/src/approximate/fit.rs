//! Fits each activation in turn, on the values that the network fitted so far gives it.

use super::FittedActivation;
use super::least_squares::Moments;
use crate::approximation::Span;
use crate::graph::{Evaluator, Formula, Graph, Node, Operator, Polynomial};
use crate::values::Values;

/// How far past the sampled range the fit reaches on each side, as a share of that range.
const MARGIN: f64 = 0.25;
/// The least range from which a channel's margin is taken, as a share of its layer's.
const LEAST_RANGE: f64 = 0.25;
/// What the points spread over the widened range weigh together, where the samples weigh one.
const GUARD_WEIGHT: f64 = 0.01;
const GUARD_POINTS: usize = 256;

/// The same chain with polynomials for activations.
pub(super) fn replace(
    chain: &Graph,
    images: &[&[f32]],
    degree: usize,
) -> Result<(Graph, Vec<FittedActivation>), String> {
    let (mut fitted, mut reports) = (Graph::new(chain.input), Vec::new());
    for node in &chain.nodes {
        let operators = match &node.operator {
            Operator::Activation(formula) => {
                let samples = Samples::new(fitted.clone(), images, formula.parts());
                let (polynomials, report) = fit(node, formula, &samples, degree)?;
                reports.push(report);
                polynomials.map(Operator::Polynomial).into()
            }
            other => vec![other.clone()],
        };
        for operator in operators {
            fitted.push(operator, &[fitted.output()], &node.origins);
        }
    }
    Ok((fitted, reports))
}

/// What the sample images become on their way to a pointwise function.
pub(super) struct Samples<'a> {
    before: Evaluator<f64>,
    images: &'a [&'a [f32]],
    /// The channels, or the elements if each has a function of its own.
    pub parts: usize,
}

impl<'a> Samples<'a> {
    pub fn new(before: Graph, images: &'a [&'a [f32]], functions: usize) -> Self {
        let parts = before.shape(before.output()).channels.max(functions);
        Self { before: Evaluator::new(before), images, parts }
    }

    /// Calls `note(tally, image, values)` with the function's input for each image.
    pub fn tally<T: Send>(
        &self,
        empty: impl Fn() -> T + Sync,
        note: impl Fn(&mut T, usize, &[f64]) + Sync,
    ) -> Vec<T> {
        self.before.survey(self.images, empty, |tally, image, tensor, values| {
            if tensor == self.before.graph().output() {
                note(tally, image, values);
            }
        })
    }

    /// The span of all values, and that of each part with its margins.
    pub fn spans(&self) -> (Span, Vec<Span>) {
        let note = |spans: &mut Vec<Span>, _, values: &[f64]| {
            for (span, values) in spans.iter_mut().zip(values.chunks(values.len() / self.parts)) {
                values.iter().for_each(|&x| span.cover(&Span::around(x, 0.0)));
            }
        };
        let (mut layer, mut seen) = (Span::EMPTY, vec![Span::EMPTY; self.parts]);
        for spans in self.tally(|| vec![Span::EMPTY; self.parts], note) {
            seen.iter_mut().zip(&spans).for_each(|(all, span)| all.cover(span));
        }
        seen.iter().for_each(|span| layer.cover(span));
        // A channel that hardly varied over the samples borrows its margin from the whole layer.
        let widened = |span: &Span| {
            let radius = span.radius().max(LEAST_RANGE * layer.radius()).max(1e-6);
            Span::around(span.middle(), span.radius() + 2.0 * MARGIN * radius)
        };
        (layer, seen.iter().map(widened).collect())
    }
}

/// A map onto -1..1, which the layer before will absorb, and then the polynomial proper.
fn fit(
    node: &Node,
    formula: &Formula,
    samples: &Samples,
    degree: usize,
) -> Result<([Polynomial; 2], FittedActivation), String> {
    let (Span { low, high }, spans) = samples.spans();
    let (size, parts) = (node.shape.size(), samples.parts);
    let note = |moments: &mut Vec<Moments>, _, inputs: &[f64]| {
        for (element, (x, y)) in inputs.iter().zip(formula.apply(inputs, size)).enumerate() {
            let part = element / (size / parts);
            moments[part].add((x - spans[part].middle()) / spans[part].radius(), y, 1.0);
        }
    };
    let mut moments = vec![Moments::default(); parts];
    for tally in samples.tally(|| vec![Moments::default(); parts], note) {
        moments.iter_mut().zip(&tally).for_each(|(all, more)| all.merge(more));
    }
    let fit_part =
        |part| guarded(&formula.part(part, parts), &spans[part], &moments[part]).solve(degree);
    let fits: Vec<_> = (0..parts).map(fit_part).collect();

    let errors = moments.iter().zip(&fits).map(|(moments, fit)| moments.squared_error(fit));
    let rms_error = (errors.sum::<f64>() / moments.iter().map(Moments::weight).sum::<f64>()).sqrt();
    let operators: Vec<_> = node.origins.iter().map(|origin| origin.operator.as_str()).collect();
    let name = node.origins.first().map(|origin| origin.name.clone()).unwrap_or_default();
    let report =
        FittedActivation { node: name, operators: operators.join(" "), low, high, rms_error };
    if !fits.iter().flatten().all(|coefficient| coefficient.is_finite()) {
        return Err(format!(
            "{} ({}) gives NaN or infinity on the sample images; check the weights, and scale the \
             images as in training",
            report.operators, report.node
        ));
    }
    let of_spans = |measure: fn(&Span) -> f64| Values(spans.iter().map(measure).collect());
    let of_power = |power: usize| Values(fits.iter().map(|fit| fit[power]).collect());
    let onto_unit = Polynomial::onto_unit(&of_spans(Span::middle), &of_spans(Span::radius));
    Ok(([onto_unit, Polynomial::new((0..=degree).map(of_power).collect())], report))
}

/// Adds light, even points over the whole span, which keep the fit tame where samples are rare.
fn guarded(function: &Formula, span: &Span, sampled: &Moments) -> Moments {
    let places =
        (0..GUARD_POINTS).map(|point| 2.0 * point as f64 / (GUARD_POINTS - 1) as f64 - 1.0);
    let inputs: Vec<_> = places.clone().map(|t| span.middle() + t * span.radius()).collect();
    let (mut moments, weight) =
        (sampled.clone(), GUARD_WEIGHT * sampled.weight() / GUARD_POINTS as f64);
    // A root or a logarithm is not defined over all of the margin.
    for (t, y) in places.zip(function.apply(&inputs, GUARD_POINTS)).filter(|(_, y)| y.is_finite()) {
        moments.add(t, y, weight);
    }
    moments
}
