//! What follows a network's last weights, and so can run after decryption, exactly and for nothing.

use crate::blueprint::{self, Step};
use crate::graph::{Evaluator, Formula, Graph, MaxPool, Node, Operator, Softmax, Term};
use crate::values::Values;
use crate::{Shape, stored};
use serde::{Deserialize, Serialize};

/// A result may always hold this many values, however few scores the epilogue makes of them.
const SMALL_RESULT: usize = 4096;

/// The end of a network, such as an L2 normalization. It holds no learned number, and is public.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Unchecked")]
pub struct Epilogue {
    input: Shape,
    steps: Vec<ClearStep>,
}

#[derive(Deserialize)]
struct Unchecked {
    input: Shape,
    steps: Vec<ClearStep>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ClearStep {
    /// One that needs no weights.
    Arithmetic(Step),
    Function {
        input: usize,
        formula: Formula,
    },
    MaxPool {
        input: usize,
        pool: MaxPool,
    },
    Softmax {
        input: usize,
        softmax: Softmax,
    },
}

impl std::fmt::Debug for Epilogue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Epilogue({} steps on {})", self.steps.len(), self.input)
    }
}

impl Epilogue {
    /// One that leaves scores of this shape as they are.
    pub fn empty(input: Shape) -> Self {
        Self { input, steps: Vec::new() }
    }

    /// Whether it leaves the scores as they are.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// The shape of the decrypted values that it takes.
    pub fn input(&self) -> Shape {
        self.input
    }

    /// The number of scores that it gives.
    pub fn outputs(&self) -> usize {
        self.output().size()
    }

    pub(crate) fn output(&self) -> Shape {
        let graph = self.graph();
        graph.shape(graph.output())
    }

    /// One image's scores, from its `input().size()` decrypted values.
    pub fn apply(&self, raw: Vec<f64>) -> Vec<f64> {
        Evaluator::new(self.graph()).run(raw, |_, _| ())
    }

    /// Cuts a graph as late as leaves to the epilogue all that encryption does badly or not at all.
    pub(crate) fn split(graph: &Graph) -> (Graph, Self) {
        let first = graph.nodes.iter().rposition(|node| !is_public(node)).map_or(0, |at| at + 1);
        let largest = SMALL_RESULT.max(4 * graph.shape(graph.output()).size());
        let (mut cut, mut lowest_read, mut is_wanted) = (graph.output(), usize::MAX, false);
        for (tensor, node) in graph.nodes.iter().enumerate().skip(first).rev() {
            lowest_read = node.inputs.iter().copied().fold(lowest_read, usize::min);
            is_wanted |= is_better_in_the_clear(node);
            if is_wanted && lowest_read == tensor && graph.shape(tensor).size() <= largest {
                (cut, is_wanted) = (tensor, false);
            }
        }
        let step = |node: &Node| {
            let inputs: Vec<_> = node.inputs.iter().map(|input| input - cut).collect();
            let input = inputs[0];
            match &node.operator {
                Operator::Activation(formula) => {
                    ClearStep::Function { input, formula: formula.clone() }
                }
                Operator::Polynomial(polynomial) => {
                    ClearStep::Function { input, formula: polynomial.into() }
                }
                Operator::MaxPool(pool) => ClearStep::MaxPool { input, pool: pool.clone() },
                Operator::Softmax(softmax) => {
                    ClearStep::Softmax { input, softmax: softmax.clone() }
                }
                _ => ClearStep::Arithmetic(Step { inputs, ..stored::step(node).0 }),
            }
        };
        let steps = graph.nodes[cut..].iter().map(step).collect();
        (graph.clone().ending_at(cut), Self { input: graph.shape(cut), steps })
    }

    fn graph(&self) -> Graph {
        let mut graph = Graph::new(self.input);
        self.steps.iter().for_each(|step| step.append_to(&mut graph));
        graph
    }
}

/// Whether it holds no learned number. One that a person chose has few digits.
fn is_public(node: &Node) -> bool {
    let are_chosen = |values: &Values| {
        values.len() <= node.shape.channels && values.0.iter().all(|&x| is_round(x))
    };
    match &node.operator {
        Operator::Linear(linear) => !linear.map.is_secret() && linear.bias.is_none(),
        Operator::Polynomial(polynomial) => {
            polynomial.range.is_none() && polynomial.coefficients.iter().all(are_chosen)
        }
        Operator::Activation(formula) => formula.constants().all(are_chosen),
        Operator::Series(_) => false,
        Operator::Sum | Operator::Product | Operator::MaxPool(_) | Operator::Softmax(_) => true,
    }
}

/// Whether a number has at most three digits in single precision, or means "no limit".
pub(crate) fn is_round(number: f64) -> bool {
    let is_unlimited = [f64::MAX, f32::MAX.into()].contains(&number.abs());
    is_unlimited
        || (number as f32).is_finite() && format!("{number:.2e}").parse() == Ok(number as f32)
}

fn is_better_in_the_clear(node: &Node) -> bool {
    match &node.operator {
        Operator::Linear(linear) => {
            let [input, output] = linear.map.shapes();
            output.size() >= input.size()
        }
        Operator::Activation(_) | Operator::MaxPool(_) | Operator::Softmax(_) => true,
        _ => false,
    }
}

impl ClearStep {
    fn append_to(&self, graph: &mut Graph) {
        let (operator, inputs) = match self {
            Self::Arithmetic(step) => {
                let input = graph.shape(step.inputs[0]);
                (stored::operator(step, input, &Default::default()), step.inputs.clone())
            }
            Self::Function { input, formula } => {
                (Operator::Activation(formula.clone()), vec![*input])
            }
            Self::MaxPool { input, pool } => (Operator::MaxPool(pool.clone()), vec![*input]),
            Self::Softmax { input, softmax } => (Operator::Softmax(softmax.clone()), vec![*input]),
        };
        graph.push(operator, &inputs, &[]);
    }

    /// Whether it can follow tensors of these shapes.
    fn fits(&self, shapes: &[Shape]) -> bool {
        use blueprint::Operation::{Gather, Linear, Product, Sum};
        let are_below = |lists: &[Vec<usize>], size: usize| {
            !lists.is_empty()
                && lists.iter().all(|list| list.iter().max().is_some_and(|&at| at < size))
        };
        match self {
            Self::Arithmetic(step) => {
                let is_weightless = matches!(
                    step.operation,
                    Gather(_)
                        | Sum
                        | Product
                        | Linear(blueprint::Linear { fixed: Some(_), bias: None, .. })
                );
                is_weightless && step.validate(shapes).is_ok()
            }
            Self::Function { input, formula } => shapes.get(*input).is_some_and(|shape| {
                let fits = |(index, term): (usize, &Term)| match term {
                    Term::Input => index == 0,
                    Term::Constant(values) => [1, shape.channels].contains(&values.len()),
                    Term::Apply(_, operands) => index > 0 && operands.iter().all(|&at| at < index),
                };
                !formula.0.is_empty() && formula.0.iter().enumerate().all(fits)
            }),
            Self::MaxPool { input, pool } => shapes.get(*input).is_some_and(|&shape| {
                are_below(&pool.0[0], shape.height)
                    && are_below(&pool.0[1], shape.width)
                    && pool.output(shape).validate().is_ok()
            }),
            Self::Softmax { input, softmax } => {
                shapes.get(*input).is_some_and(|shape| are_below(&softmax.parts, shape.size()))
            }
        }
    }
}

impl TryFrom<Unchecked> for Epilogue {
    type Error = &'static str;

    fn try_from(Unchecked { input, steps }: Unchecked) -> Result<Self, Self::Error> {
        input.validate()?;
        let (mut graph, mut shapes) = (Graph::new(input), vec![input]);
        for step in &steps {
            if !step.fits(&shapes) {
                return Err("a step after decryption does not fit its input");
            }
            step.append_to(&mut graph);
            shapes.push(graph.shape(graph.output()));
        }
        Ok(Self { input, steps })
    }
}
