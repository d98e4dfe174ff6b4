//! Converts between a lowered graph's nodes and a blueprint's steps with their weights.

use crate::Shape;
use crate::blueprint::{self, Operation, Step, StepWeights};
use crate::graph::{Linear, Node, Operator, Polynomial, Series};
use crate::linear::{Gather, LinearMap, Map};
use crate::values::Values;
use std::sync::Arc;

/// Parts a node into what is public and what is secret.
pub(crate) fn step(node: &Node) -> (Step, StepWeights) {
    let mut secret = StepWeights::default();
    let mut keep = |coefficients: &[Values]| {
        let longest =
            coefficients.iter().max_by_key(|values| values.len()).unwrap_or(&coefficients[0]);
        secret.coefficients =
            coefficients.iter().map(|values| values.spread(longest.len())).collect();
        (coefficients.len() - 1, longest.varies(node.shape))
    };
    let operation = match &node.operator {
        Operator::Linear(Linear { map: Map::Gather(gather), .. }) => {
            Operation::Gather(gather.sources.clone())
        }
        Operator::Linear(Linear { map: Map::Linear(map), bias, .. }) => {
            if !map.is_fixed {
                secret.weights = map.weights.clone();
            }
            secret.bias = bias.iter().flat_map(|bias| bias.0.clone()).collect();
            Operation::Linear(map.wiring(bias.as_ref().map(|bias| bias.varies(node.shape))))
        }
        Operator::Sum => Operation::Sum,
        Operator::Product => Operation::Product,
        Operator::Polynomial(polynomial) => {
            let (degree, varies) = keep(&polynomial.coefficients);
            Operation::Polynomial { degree, is_monic: polynomial.is_monic, varies }
        }
        Operator::Series(Series { coefficients, is_public: true }) => Operation::Series(
            blueprint::Series::Public(coefficients.iter().map(|c| c.0[0]).collect()),
        ),
        Operator::Series(series) => {
            let (degree, varies) = keep(&series.coefficients);
            Operation::Series(blueprint::Series::Secret { degree, varies })
        }
        Operator::Activation(_) | Operator::MaxPool(_) | Operator::Softmax(_) => {
            unreachable!("lowering leaves only additions and multiplications")
        }
    };
    (Step { operation, inputs: node.inputs.clone(), shape: node.shape }, secret)
}

/// What a step computes on a first input of the shape `input`.
pub(crate) fn operator(step: &Step, input: Shape, secret: &StepWeights) -> Operator {
    let (coefficients, output) = (secret.coefficients.iter().cloned().map(Values), step.shape);
    match &step.operation {
        Operation::Linear(wiring) => Operator::Linear(Linear {
            map: LinearMap::from_wiring(wiring, input, output, &secret.weights).into(),
            bias: wiring.bias.map(|_| Values(secret.bias.clone())),
            layer: None,
        }),
        Operation::Gather(sources) => {
            Map::Gather(Arc::new(Gather { input, output, sources: sources.clone() })).into()
        }
        Operation::Sum => Operator::Sum,
        Operation::Product => Operator::Product,
        Operation::Polynomial { .. } => {
            Operator::Polynomial(Polynomial::new(coefficients.collect()))
        }
        Operation::Series(blueprint::Series::Public(shared)) => {
            Operator::Series(Series::shared(shared, true))
        }
        Operation::Series(_) => {
            Operator::Series(Series { coefficients: coefficients.collect(), is_public: false })
        }
    }
}
