//! A network as a graph of a few primitive operators, in which every ONNX operator is expressed.

mod evaluate;
mod formula;
mod function;
mod max_pool;
mod polynomial;
pub(crate) mod series;
mod softmax;

pub(crate) use evaluate::Evaluator;
pub(crate) use formula::{Formula, Term};
pub(crate) use function::Function;
pub(crate) use max_pool::MaxPool;
pub(crate) use polynomial::Polynomial;
pub(crate) use series::Series;
pub(crate) use softmax::Softmax;

use crate::Shape;
use crate::linear::Map;
use crate::sequential::{Pool, Window};
use crate::values::Values;

/// Tensor 0 is the image, and node `i` gives tensor `i + 1`. The last tensor is the result.
#[derive(Clone, PartialEq)]
pub(crate) struct Graph {
    pub input: Shape,
    pub nodes: Vec<Node>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Node {
    pub operator: Operator,
    pub inputs: Vec<usize>,
    /// Of its result.
    pub shape: Shape,
    /// The nodes of the file that it came from.
    pub origins: Vec<Origin>,
}

/// A node of the model's file.
#[derive(Clone, PartialEq)]
pub(crate) struct Origin {
    /// Its place in the file's graph.
    pub position: usize,
    pub name: String,
    pub operator: String,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Operator {
    Linear(Linear),
    Sum,
    Product,
    Polynomial(Polynomial),
    /// A pointwise function that is no polynomial of degree seven or less.
    Activation(Formula),
    Series(Series),
    MaxPool(MaxPool),
    Softmax(Softmax),
}

#[derive(Clone, PartialEq)]
pub(crate) struct Linear {
    pub map: Map,
    pub bias: Option<Values>,
    /// What it is in a chain of layers, if it can be in one.
    pub layer: Option<LayerKind>,
}

#[derive(Clone, PartialEq)]
pub(crate) enum LayerKind {
    Conv(Window),
    Pool(Pool),
    Dense,
}

impl From<Map> for Operator {
    fn from(map: Map) -> Self {
        Self::Linear(Linear { map, bias: None, layer: None })
    }
}

impl Node {
    /// How a message names it.
    pub fn name(&self) -> String {
        let first = self.origins.first();
        first.map_or("a layer".into(), |origin| format!("{} ({})", origin.operator, origin.name))
    }
}

impl Graph {
    pub fn new(input: Shape) -> Self {
        Self { input, nodes: Vec::new() }
    }

    /// The last tensor.
    pub fn output(&self) -> usize {
        self.nodes.len()
    }

    pub fn shape(&self, tensor: usize) -> Shape {
        self.producer(tensor).map_or(self.input, |node| node.shape)
    }

    /// The node that gives a tensor. The image has none.
    pub fn producer(&self, tensor: usize) -> Option<&Node> {
        tensor.checked_sub(1).map(|index| &self.nodes[index])
    }

    /// Appends a node, and returns its tensor.
    pub fn push(&mut self, operator: Operator, inputs: &[usize], origins: &[Origin]) -> usize {
        let shape = match &operator {
            Operator::Linear(linear) => linear.map.shapes()[1],
            Operator::MaxPool(pool) => pool.output(self.shape(inputs[0])),
            _ => self.shape(inputs[0]),
        };
        self.nodes.push(Node {
            operator,
            inputs: inputs.to_vec(),
            shape,
            origins: origins.to_vec(),
        });
        self.output()
    }

    /// How many times each tensor is read.
    pub fn reads(&self) -> Vec<usize> {
        let mut reads = vec![0; self.output() + 1];
        self.nodes.iter().flat_map(|node| &node.inputs).for_each(|&input| reads[input] += 1);
        reads
    }

    /// The graph of `output` and of what it depends on.
    pub fn ending_at(mut self, output: usize) -> Self {
        self.nodes.truncate(output);
        let mut is_needed = vec![false; output + 1];
        is_needed[output] = true;
        for (index, node) in self.nodes.iter().enumerate().rev() {
            if is_needed[index + 1] {
                node.inputs.iter().for_each(|&input| is_needed[input] = true);
            }
        }
        let (mut kept, mut renamed) = (Self::new(self.input), vec![0]);
        for (mut node, &is_needed) in self.nodes.into_iter().zip(&is_needed[1..]) {
            if is_needed {
                node.inputs.iter_mut().for_each(|input| *input = renamed[*input]);
                kept.nodes.push(node);
            }
            renamed.push(kept.output());
        }
        kept
    }

    /// A graph in which `replace(graph, node, inputs)` has stood in for each node, and returned
    /// the tensor that takes the place of its result.
    pub fn rewritten(&self, mut replace: impl FnMut(&mut Self, &Node, &[usize]) -> usize) -> Self {
        let (mut graph, mut renamed) = (Self::new(self.input), vec![0]);
        for node in &self.nodes {
            let inputs: Vec<_> = node.inputs.iter().map(|&input| renamed[input]).collect();
            renamed.push(replace(&mut graph, node, &inputs));
        }
        graph.ending_at(renamed[self.output()])
    }

    pub fn copy(&mut self, node: &Node, inputs: &[usize]) -> usize {
        self.push(node.operator.clone(), inputs, &node.origins)
    }

    pub fn weight_count(&self) -> usize {
        let maps = self.nodes.iter().filter_map(|node| match &node.operator {
            Operator::Linear(linear) => linear.map.linear().filter(|map| !map.is_fixed),
            _ => None,
        });
        maps.map(|map| map.weights.len()).sum()
    }

    /// Roughly, the multiplications that one image takes.
    pub fn work(&self) -> usize {
        let of_node = |node: &Node| match &node.operator {
            Operator::Linear(Linear { map: Map::Linear(map), .. }) => map.products(),
            _ => 32 * node.shape.size(),
        };
        self.nodes.iter().map(of_node).fold(1, usize::saturating_add)
    }
}
