//! Makes a series of each polynomial that holds only on a range, so that the range is checked.

use crate::graph::{Graph, Operator, Polynomial, Series};

pub(super) fn guard_ranges(graph: Graph) -> Graph {
    graph.rewritten(|graph, node, inputs| {
        let Operator::Polynomial(polynomial @ Polynomial { range: Some([low, high]), .. }) =
            &node.operator
        else {
            return graph.copy(node, inputs);
        };
        let (middle, radius) = (low.zip(high, f64::midpoint), high.zip(low, |a, b| (a - b) / 2.0));
        let mut series =
            Series::from_powers(&polynomial.after(Some(&radius), Some(&middle)).coefficients);
        let (enter, leave) = (Polynomial::onto_unit(&middle, &radius), series.normalize());
        let steps =
            [Operator::Polynomial(enter), Operator::Series(series), Operator::Polynomial(leave)];
        steps
            .into_iter()
            .fold(inputs[0], |input, operator| graph.push(operator, &[input], &node.origins))
    })
}
