//! Scales a lowered graph so that the largest values of each tensor are near one.
//!
//! A tensor is held divided by its unit. Secret weights can change the unit at will. Everything
//! else hands one on: unchanged, or multiplied by another in a product. So bounds are first passed
//! backwards, until they reach weights, and units then forwards.

use crate::graph::{Graph, Node, Operator};
use crate::linear::{LinearMap, Map};

/// For each tensor, the first of all that must have the same unit.
fn classes(graph: &Graph) -> Vec<usize> {
    let mut first: Vec<usize> = (0..=graph.output()).collect();
    let find = |first: &[usize], mut tensor: usize| {
        while first[tensor] != tensor {
            tensor = first[tensor];
        }
        tensor
    };
    for (node, tensor) in graph.nodes.iter().zip(1..) {
        let keeps_unit = match &node.operator {
            Operator::Linear(linear) => !linear.map.is_secret(),
            other => matches!(other, Operator::Sum | Operator::Series(_)),
        };
        for &input in node.inputs.iter().filter(|_| keeps_unit) {
            let (a, b) = (find(&first, input), find(&first, tensor));
            first[a.max(b)] = a.min(b);
        }
    }
    (0..first.len()).map(|tensor| find(&first, tensor)).collect()
}

/// The tensors whose units multiply to that of this node, if it has no weights to set its own.
fn factors(node: &Node) -> Vec<usize> {
    match &node.operator {
        Operator::Product => node.inputs.clone(),
        Operator::Polynomial(polynomial) if polynomial.is_monic => {
            vec![node.inputs[0]; polynomial.degree()]
        }
        _ => Vec::new(),
    }
}

/// The unit of each tensor, given a bound on each. Those of the image and the scores are powers
/// of two, and are `ends` if that is given.
pub(crate) fn choose(graph: &Graph, bounds: &[f64], ends: Option<[f64; 2]>) -> Vec<f64> {
    let class = classes(graph);
    let (mut units, mut is_rigid) = (vec![0.0_f64; class.len()], vec![false; class.len()]);
    class.iter().zip(bounds).for_each(|(&class, &bound)| units[class] = units[class].max(bound));
    for (node, &own) in graph.nodes.iter().zip(&class[1..]) {
        let factors = factors(node);
        if matches!(node.operator, Operator::Series(_))
            || !factors.is_empty() && factors.iter().all(|&at| is_rigid[class[at]])
        {
            (units[own], is_rigid[own]) = (1.0, true);
        }
    }
    for (node, &own) in graph.nodes.iter().zip(&class[1..]).rev() {
        let mut factors: Vec<_> = factors(node).into_iter().map(|at| class[at]).collect();
        let excess = units[own] / factors.iter().map(|&at| units[at]).product::<f64>();
        factors.retain(|&at| !is_rigid[at]);
        let share = excess.max(1.0).powf(1.0 / factors.len() as f64);
        factors.dedup();
        factors.into_iter().for_each(|at| units[at] *= share);
    }
    for (index, end) in [0, class[graph.output()]].into_iter().enumerate() {
        units[end] = ends.map_or((units[end].log2() - 1e-9).ceil().exp2(), |ends| ends[index]);
    }
    for (node, &own) in graph.nodes.iter().zip(&class[1..]) {
        if let Some(product) =
            factors(node).into_iter().map(|at| units[class[at]]).reduce(|a, b| a * b)
        {
            units[own] = product;
        }
    }
    class.into_iter().map(|class| units[class]).collect()
}

/// Makes each node take and give tensors divided by their `units`.
pub(crate) fn rescale(graph: &mut Graph, units: &[f64]) {
    for (node, &output) in graph.nodes.iter_mut().zip(&units[1..]) {
        let input = units[node.inputs[0]];
        match &mut node.operator {
            Operator::Linear(linear) => {
                if let Some(map) = linear.map.linear().filter(|map| !map.is_fixed) {
                    linear.map = Map::from(LinearMap::scaled(map, |_| input / output));
                }
                linear.bias = linear.bias.as_ref().map(|bias| bias.map(|value| value / output));
            }
            Operator::Polynomial(polynomial) => {
                let count = polynomial.coefficients.len() - usize::from(polynomial.is_monic);
                for (values, power) in polynomial.coefficients[..count].iter_mut().zip(0..) {
                    *values = values.map(|value| value * input.powi(power) / output);
                }
            }
            _ => {}
        }
    }
}
