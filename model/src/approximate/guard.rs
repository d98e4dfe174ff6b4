//! The ranges that an exported file records, beyond which an image gets no answer.

use super::fit::Samples;
use crate::approximation::Span;
use crate::chain::graph_of;
use crate::graph::{Graph, Operator, Polynomial};
use crate::sequential::Sequential;
use crate::values::Values;

/// The guard trips at 0.96 of a range, so this puts that point just beyond the end of the fit.
const LEAST_WIDENING: f64 = 1.1;
/// What the guard's sum may be on a sample image. It trips at one half.
const SAMPLE_EXCESS: f64 = 0.02;

pub(super) fn has_ranges(graph: &Graph) -> bool {
    graph.nodes.iter().any(|node| {
        matches!(node.operator, Operator::Polynomial(Polynomial { range: Some(_), .. }))
    })
}

/// For each layer that is a polynomial of degree two or more, its lowest and highest inputs.
pub(super) fn ranges(chain: &Sequential, images: &[&[f32]]) -> Vec<Option<[Values; 2]>> {
    let graph = graph_of(chain.input, &chain.layers);
    let range = |index: usize| {
        let Operator::Polynomial(polynomial) = &graph.nodes[index].operator else { return None };
        let functions = polynomial
            .coefficients
            .iter()
            .map(Values::len)
            .max()
            .filter(|_| polynomial.degree() > 1)?;
        let samples = Samples::new(graph.clone().ending_at(index), images, functions);
        let spans = samples.spans().1;
        // The guard sums over all values, so many that are merely large would trip it too.
        let note = |most: &mut f64, _, values: &[f64]| {
            let parts = values.chunks(values.len() / spans.len()).zip(&spans);
            let powers = parts.flat_map(|(values, span)| {
                values.iter().map(|x| ((x - span.middle()) / span.radius()).powi(16))
            });
            *most = most.max(powers.sum());
        };
        let excess = samples.tally(|| 0.0, note).into_iter().fold(0.0, f64::max);
        let widening = (excess / SAMPLE_EXCESS).powf(1.0 / 16.0).max(LEAST_WIDENING);
        let end = |side: f64| {
            Values(
                spans
                    .iter()
                    .map(|span: &Span| span.middle() + side * widening * span.radius())
                    .collect(),
            )
        };
        Some([end(-1.0), end(1.0)])
    };
    (0..graph.nodes.len()).map(range).collect()
}
