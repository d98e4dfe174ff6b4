//! Builds the graph of primitives, as the operators of a file are visited one by one.

mod arrange;
mod spelling;

use super::flow::Flow;
use super::node::{Node, Traced};
use crate::Shape;
use crate::graph::{Formula, Graph, Operator, Origin, Term};
use crate::limits::{Budget, checked_size};
use spelling::Spelling;
use std::collections::HashMap;
use std::path::Path;

pub(super) struct Tracer<'a> {
    pub graph: Graph,
    /// Where external weights may lie.
    pub folder: Option<&'a Path>,
    /// How the first convolution or pooling saw the input, if not as the graph has it.
    pub wanted_image: Option<Shape>,
    budget: &'a Budget,
    /// What is being made of each tensor, element by element.
    spellings: HashMap<usize, Spelling>,
}

impl<'a> Tracer<'a> {
    pub fn new(input: Shape, folder: Option<&'a Path>, budget: &'a Budget) -> Self {
        Self {
            graph: Graph::new(input),
            folder,
            wanted_image: None,
            budget,
            spellings: HashMap::new(),
        }
    }

    pub fn shape(&self, flow: &Flow) -> Shape {
        self.graph.shape(flow.tensor)
    }

    /// Adds a term to the formula of `tensor`, and returns its index.
    pub fn spell(&mut self, tensor: usize, term: Term, origin: &Origin) -> usize {
        self.spellings.entry(tensor).or_insert_with(|| Spelling::new(origin)).push(term, origin)
    }

    /// Makes a tensor of the function that `flow` is.
    pub fn settle(&mut self, flow: &Flow) -> Traced<Flow> {
        let tensor = match self.spellings.get_mut(&flow.tensor) {
            Some(spelling) => {
                spelling.settle(&mut self.graph, flow.tensor, flow.term, self.budget)?
            }
            None => flow.tensor,
        };
        Ok(Flow { tensor, term: Formula::INPUT, ..flow.clone() })
    }

    /// Applies `operator` to `inputs`. The result is like the first of them, but for its values.
    pub fn apply(&mut self, node: &Node, operator: Operator, inputs: &[&Flow]) -> Traced<Flow> {
        let tensors =
            inputs.iter().map(|flow| Ok(self.settle(flow)?.tensor)).collect::<Traced<Vec<_>>>()?;
        let tensor = self.graph.push(operator, &tensors, std::slice::from_ref(&node.origin));
        self.budget.spend(&self.graph.shape(tensor).sizes())?;
        Ok(Flow { tensor, term: Formula::INPUT, ..inputs[0].clone() })
    }

    /// Applies `operator` to `input`. The result has `dims`, in the new tensor's own order.
    pub fn append(
        &mut self,
        node: &Node,
        operator: Operator,
        input: &Flow,
        dims: Vec<usize>,
    ) -> Traced<Flow> {
        checked_size(&dims)?;
        let output = self.apply(node, operator, &[input])?;
        Ok(Flow { dims, order: (0..self.shape(&output).size()).collect(), ..output })
    }

    /// Notes that an operator takes `flow` for a tensor of the shape `seen`, which it is not. If
    /// it is still the image, another reading of the input may suit the file better.
    pub fn note_mismatch(&mut self, flow: &Flow, seen: Shape) {
        let mut tensor = flow.tensor;
        while let Some(node) = self.graph.producer(tensor) {
            if !matches!(node.operator, Operator::Polynomial(_) | Operator::Activation(_)) {
                return;
            }
            tensor = node.inputs[0];
        }
        self.wanted_image.get_or_insert(seen);
    }
}
