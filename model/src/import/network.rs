//! A graph as it was read, and the checks that make a model of it.

use super::error::{Problem, list_problems};
use super::onnx::Signature;
use crate::graph::{Formula, Function, Graph, Node, Operator, Polynomial};
use crate::linear::{Gather, Map};
use crate::values::Values;
use crate::{Epilogue, Model, OutputFunction, Shape};

const INNER_SOFTMAX: &str =
    "it is supported only after the last weights; remove it or move it there";

pub(crate) struct Network {
    pub model: Model,
    pub signature: Signature,
}

impl Network {
    /// `order` has, for each score, its element of the graph's last tensor.
    pub(super) fn new(
        mut graph: Graph,
        order: &[usize],
        signature: Signature,
        classes: Option<Vec<String>>,
    ) -> Result<Self, String> {
        let output_function = take_output_function(&mut graph);
        if !order.iter().copied().eq(0..order.len()) {
            let (input, output) = (graph.shape(graph.output()), Shape::vector(order.len()));
            let sources = order.iter().map(|&element| Some(element as u32)).collect();
            graph.push(Map::from(Gather { input, output, sources }).into(), &[graph.output()], &[]);
        }
        // A binary RidgeClassifier gives only the score of its second class.
        let has_two_classes = classes.as_ref().is_some_and(|classes| classes.len() == 2);
        if has_two_classes && order.len() == 1 && output_function == OutputFunction::Identity {
            let (input, output) = (graph.shape(graph.output()), Shape::vector(2));
            let twice = Map::from(Gather { input, output, sources: vec![Some(0); 2] });
            let signs = Polynomial::scaling(Values(vec![-1.0, 1.0]));
            for operator in [twice.into(), Operator::Polynomial(signs)] {
                graph.push(operator, &[graph.output()], &[]);
            }
        }
        validate(&graph)?;
        let head = Epilogue::split(&graph).0;
        let softmaxes =
            head.nodes.iter().filter(|node| matches!(node.operator, Operator::Softmax(_)));
        let problem = |origin| Problem { origin, cause: INNER_SOFTMAX.into() };
        let problems: Vec<_> =
            softmaxes.flat_map(|node| node.origins.clone()).map(problem).collect();
        if !problems.is_empty() {
            return Err(list_problems(problems));
        }
        let mut model = Model::new(graph, output_function);
        model.classes = classes.filter(|classes| classes.len() == model.outputs());
        (model.hints.is_flat, model.hints.channels_last) =
            (signature.dims.len() == 1, signature.channels_last);
        Ok(Self { model, signature })
    }
}

fn take_output_function(graph: &mut Graph) -> OutputFunction {
    let is =
        |node: &Node, function| node.operator == Operator::Activation(Formula::of(function, &[]));
    let whole_softmax = |node: &Node| match &node.operator {
        Operator::Softmax(softmax) if softmax.parts.len() == 1 => Some(softmax.is_log),
        _ => None,
    };
    let Some(last) = graph.producer(graph.output()) else { return OutputFunction::Identity };
    let (function, first) = match (whole_softmax(last), graph.producer(last.inputs[0])) {
        (Some(false), _) => (OutputFunction::Softmax, last),
        (Some(true), _) => (OutputFunction::LogSoftmax, last),
        _ if is(last, Function::Sigmoid) => (OutputFunction::Sigmoid, last),
        (_, Some(before)) if is(last, Function::Log) && whole_softmax(before) == Some(false) => {
            (OutputFunction::LogSoftmax, before)
        }
        _ => return OutputFunction::Identity,
    };
    graph.nodes.truncate(first.inputs[0]);
    function
}

pub(super) fn validate(graph: &Graph) -> Result<(), String> {
    let mut varies = vec![true];
    for node in &graph.nodes {
        let are_finite = |values: &[f64]| values.iter().all(|value| value.is_finite());
        let is_finite = match &node.operator {
            Operator::Linear(linear) => {
                linear.map.linear().is_none_or(|map| are_finite(&map.weights))
                    && linear.bias.iter().all(|bias| are_finite(&bias.0))
            }
            Operator::Polynomial(polynomial) => {
                polynomial.coefficients.iter().all(|values| are_finite(&values.0))
            }
            Operator::Activation(formula) => {
                !formula.constants().any(|Values(values)| values.iter().any(|x| x.is_nan()))
            }
            _ => true,
        };
        if !is_finite {
            return Err(format!(
                "{} has a weight that is NaN or infinite; if training diverged, train again with a lower learning rate",
                node.name()
            ));
        }
        let is_constant =
            matches!(&node.operator, Operator::Polynomial(polynomial) if polynomial.degree() == 0);
        varies.push(!is_constant && node.inputs.iter().any(|&input| varies[input]));
    }
    match varies[..] {
        [_] => Err("it has no layer that computes anything; export the whole network".into()),
        [.., false] => {
            Err("it gives the same values for every image; export the trained network".into())
        }
        _ => Ok(()),
    }
}
