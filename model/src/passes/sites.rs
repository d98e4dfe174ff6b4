//! Marks the places at which a series must stand in for another function.

use super::tournament;
use crate::epilogue::is_round;
use crate::graph::{Formula, Function, Graph, Node, Operator, Polynomial};

/// Nodes between two that do nothing yet. Approximation makes the first map each channel's range
/// onto -1 to 1, and the last undo that. All are indices of nodes.
pub(crate) struct Site {
    pub enter: usize,
    pub leave: usize,
    /// The activations within it.
    pub functions: Vec<(usize, Target)>,
}

pub(crate) enum Target {
    /// The input if that is positive, and else the input times this slope. It commutes with a
    /// positive factor, so a max pooling and the ReLU behind it can share one site.
    Rectifier(f64),
    /// Any other function, which has a site to itself.
    Other(Formula),
}

/// The slope below zero, if the node is ReLU or a kin of it, however the file spells it.
pub(super) fn rectifier_slope(node: &Node) -> Option<f64> {
    let Operator::Activation(formula) = &node.operator else { return None };
    let sizes = (-40..40).map(|power| 1.7_f64.powi(power));
    let points: Vec<_> = [-1.0, 0.0].into_iter().chain(sizes.flat_map(|x| [x, -x])).collect();
    let values = Some(formula).filter(|formula| formula.parts() == 1)?.apply(&points, points.len());
    let slope = 0.0 - values[0];
    let fits = |(&x, y): (&f64, &f64)| {
        (y - Function::LeakyRelu.apply([x, slope, 0.0])).abs() <= 1e-9 * x.abs()
    };
    // The slope becomes public, so it must not be a learned one.
    (points.iter().zip(&values).all(fits) && is_round(slope) && slope.abs() <= 1.0).then_some(slope)
}

pub(super) fn mark(graph: &Graph) -> (Graph, Vec<Site>) {
    let (mut sites, reads) = (Vec::<Site>::new(), graph.reads());
    let nothing = || Operator::Polynomial(Polynomial::identity());
    let marked = graph.rewritten(|marked, node, inputs| {
        let target = match (&node.operator, rectifier_slope(node)) {
            (_, Some(slope)) => Some(Target::Rectifier(slope)),
            (Operator::Activation(formula), _) => Some(Target::Other(formula.clone())),
            (Operator::MaxPool(_), _) => None,
            _ => return marked.copy(node, inputs),
        };
        let before = graph.producer(node.inputs[0]).map(|node| &node.operator);
        let joins_pool =
            matches!((before, &target), (Some(Operator::MaxPool(_)), Some(Target::Rectifier(_))))
                && reads[node.inputs[0]] == 1
                && inputs[0] == marked.output();
        let mut site = match sites.pop_if(|_| joins_pool) {
            Some(site) => {
                marked.nodes.pop();
                site
            }
            None => Site {
                enter: marked.push(nothing(), inputs, &node.origins) - 1,
                leave: 0,
                functions: Vec::new(),
            },
        };
        let start = marked.output();
        if let Some(target) = target {
            site.functions.push((marked.copy(node, &[start]) - 1, target));
        } else if let Operator::MaxPool(pool) = &node.operator {
            tournament::expand(marked, pool, &node.origins);
            let added = start..marked.output();
            let rectifiers =
                added.filter(|&at| matches!(marked.nodes[at].operator, Operator::Activation(_)));
            site.functions.extend(rectifiers.map(|at| (at, Target::Rectifier(0.0))));
        }
        site.leave = marked.push(nothing(), &[marked.output()], &node.origins) - 1;
        sites.push(site);
        marked.output()
    });
    sites.retain(|site| !site.functions.is_empty());
    (marked, sites)
}
