//! Follows the image through the graph, collecting layers and everything that stands in the way.

use super::flow::Flow;
use super::node::{Node, Refusal, Traced, Value};
use super::proto::{NodeProto, data_type};
use super::{Graph, Signature, operators};
use crate::import::error::{Origin, Problem, list_problems, printable};
use crate::import::formula::Formula;
use crate::import::stages::{Network, Stage};
use crate::sequential::{Dense, Layer, Polynomial};
use crate::{OutputFunction, Shape};
use std::collections::{HashMap, HashSet};

const BRANCH: &str = "it uses a tensor from before the previous layer, as skip connections, \
                      parallel branches and layer normalization do; use a plain sequence of layers";
const INNER_SOFTMAX: &str = "it is supported only as the last layer, over all of an image's scores; \
                             remove it or move it there";

pub(super) struct Outcome {
    pub network: Result<Network, String>,
    /// How the first convolution or pooling saw the input, if not as the signature has it.
    pub wanted_image: Option<Shape>,
}

pub(super) struct Tracer<'a> {
    pub graph: &'a Graph<'a>,
    /// What is being made of the latest stage's output.
    pub formula: Formula,
    /// Of the latest stage's output.
    shape: Shape,
    stages: Vec<Stage>,
    /// A softmax, and how many stages came before it.
    softmax: Option<(OutputFunction, Origin, usize)>,
    problems: Vec<Problem>,
    wanted_image: Option<Shape>,
}

pub(super) fn run(graph: &Graph, signature: Signature) -> Result<Outcome, String> {
    let mut tracer = Tracer {
        graph,
        formula: Formula::new(),
        shape: signature.image,
        stages: Vec::new(),
        softmax: None,
        problems: Vec::new(),
        wanted_image: None,
    };
    if signature.takes_bytes {
        let to_bytes = Polynomial { coefficients: vec![vec![0.0], vec![255.0]] };
        tracer.stages.push(Stage::Layer(Layer::Polynomial(to_bytes)));
    }
    graph.budget.spend(&signature.dims)?;
    let input = Flow {
        stage: tracer.stages.len(),
        term: Formula::INPUT,
        dims: [&[graph.batch], &signature.dims[..]].concat(),
        order: signature.order().collect(),
        data_type: if signature.takes_bytes { data_type::UINT8 } else { data_type::FLOAT },
    };
    let output = tracer.follow(&signature, input)?;
    let wanted_image = tracer.wanted_image;
    Ok(Outcome { network: tracer.finish(signature, output), wanted_image })
}

/// The inputs whose values a node reads, and not just their shape or type.
fn values_read(node: &NodeProto) -> impl Iterator<Item = &str> {
    let count = match node.op_type.as_str() {
        "Shape" | "Size" => 0,
        "CastLike" => 1,
        _ => node.input.len(),
    };
    node.input.iter().take(count).map(String::as_str)
}

impl<'a> Tracer<'a> {
    /// Returns the graph's output.
    fn follow(&mut self, signature: &Signature, input: Flow) -> Result<Value, String> {
        let (nodes, weights) = (&self.graph.nodes, &self.graph.weights);
        let mut values: HashMap<&str, Value> =
            weights.iter().map(|(&name, tensor)| (name, Value::Constant(tensor.clone()))).collect();
        values.insert(&signature.input_name, Value::Flow(input));
        let mut last_use = HashMap::new();
        for (position, node) in nodes.iter().enumerate() {
            last_use.extend(values_read(node).map(|name| (name, position)));
        }
        last_use.insert(signature.output_name.as_str(), nodes.len());
        let mut live_flows = HashSet::from([signature.input_name.as_str()]);

        for (position, &proto) in nodes.iter().enumerate() {
            let node = self.prepare(position, proto, &values)?;
            let mut outputs = self.visit(&node).into_iter();
            for name in values_read(proto).filter(|name| last_use[name] == position) {
                live_flows.remove(name);
            }
            for name in proto.output.iter().filter(|name| !name.is_empty()) {
                let value = outputs.next();
                match value {
                    Some(Value::Flow(_)) if last_use.contains_key(name.as_str()) => {
                        live_flows.insert(name);
                    }
                    None if last_use.contains_key(name.as_str()) && self.problems.is_empty() => {
                        self.complain(&node, "only its first output is supported; use no other");
                    }
                    _ => {}
                }
                if values.insert(name, value.unwrap_or(Value::Unknown)).is_some() {
                    return Err(misplaced(name, "is defined twice"));
                }
            }
            // Where all else passes through one tensor, a function is complete.
            if live_flows.len() == 1
                && let Some(Value::Flow(flow)) =
                    live_flows.iter().next().and_then(|n| values.get_mut(n))
                && let Ok(settled) = self.settle(flow)
            {
                *flow = settled;
            }
        }
        let name = signature.output_name.as_str();
        values.remove(name).ok_or_else(|| misplaced(name, "is never computed"))
    }

    fn prepare(
        &self,
        position: usize,
        proto: &'a NodeProto,
        values: &HashMap<&str, Value>,
    ) -> Result<Node<'a>, String> {
        let look_up = |name: &String| match values.get(name.as_str()) {
            None if !name.is_empty() => Err(misplaced(name, "is used before it is computed")),
            value => Ok(value.cloned()),
        };
        let mut names = [&proto.name].into_iter().chain(&proto.output);
        let name = names.find(|name| !name.is_empty()).map(|name| printable(name));
        let operator = printable(&proto.op_type);
        Ok(Node {
            proto,
            origin: Origin { position, name: name.unwrap_or_default(), operator },
            opset: self.graph.opset,
            inputs: proto.input.iter().map(look_up).collect::<Result<_, _>>()?,
            budget: &self.graph.budget,
        })
    }

    fn visit(&mut self, node: &Node) -> Vec<Value> {
        operators::evaluate(self, node).unwrap_or_else(|refusal| {
            if let Refusal::Because(cause) = refusal {
                self.complain(node, cause);
            }
            Vec::new()
        })
    }

    /// Records a fault that need not stop the trace, so that later faults are found too.
    pub fn complain(&mut self, node: &Node, cause: impl Into<String>) {
        self.problems.push(Problem { origin: node.origin.clone(), cause: cause.into() });
    }

    pub fn shape(&self) -> Shape {
        self.shape
    }

    pub fn check_current(&self, flow: &Flow) -> Result<(), &'static str> {
        if flow.stage == self.stages.len() { Ok(()) } else { Err(BRANCH) }
    }

    /// Ends the formula at `flow`, and makes a stage of it.
    pub fn settle(&mut self, flow: &Flow) -> Traced<Flow> {
        self.check_current(flow)?;
        if flow.term != Formula::INPUT {
            let mut formula = std::mem::replace(&mut self.formula, Formula::new());
            formula.end_at(flow.term);
            self.stages.push(match formula.expand(&self.graph.budget) {
                Ok(polynomial) => Stage::Layer(Layer::Polynomial(polynomial)),
                Err(reasons) => Stage::Activation(formula, reasons),
            });
        }
        Ok(Flow { stage: self.stages.len(), term: Formula::INPUT, ..flow.clone() })
    }

    /// Applies a linear layer to `input`. The result has `dims`, in the layer's own order.
    pub fn append(&mut self, input: &Flow, layer: Layer, dims: Vec<usize>) -> Traced<Flow> {
        let settled = self.settle(input)?;
        crate::import::limits::checked_size(&dims)?;
        let shape = layer.output_shape(self.shape);
        let size = self.graph.budget.spend(&[shape.channels, shape.height, shape.width])?;
        self.shape = shape;
        self.formula = Formula::new();
        self.stages.push(Stage::Layer(layer));
        Ok(Flow { stage: self.stages.len(), dims, order: (0..size).collect(), ..settled })
    }

    /// Refuses a layer that sees `seen` where the stage before gives something else.
    pub fn mismatch(&mut self, seen: Shape) -> Refusal {
        if self.wanted_image.is_none() && self.stages.iter().all(Stage::is_pointwise) {
            self.wanted_image = Some(seen);
        }
        format!(
            "it reads {} values rearranged as {seen}; between convolutions, keep channels, rows \
             and columns as they are",
            self.shape
        )
        .into()
    }

    /// Notes a softmax, which [`Self::finish`] accepts if nothing follows it.
    pub fn softmax(&mut self, node: &Node, function: OutputFunction) -> Traced<Value> {
        let flow = self.settle(node.flow()?)?;
        let dims = flow.image_dims();
        // Before opset 13 it spans every axis from `axis` on.
        let is_old = node.opset < 13;
        let axis = node.int("axis")?.unwrap_or(if is_old { 1 } else { -1 });
        let axis = super::tensor::resolve(axis, dims.len())?;
        let span = if is_old { dims[axis..].iter().product() } else { dims[axis] };
        if span != flow.size() || (axis == 0 && flow.batch() > 1) || self.softmax.is_some() {
            return Err(INNER_SOFTMAX.into());
        }
        self.softmax = Some((function, node.origin.clone(), self.stages.len()));
        Ok(Value::Flow(flow))
    }

    /// Removes the last stage if it is a lone node of this operator.
    fn take_last(&mut self, operator: &str) -> bool {
        let is_it = |stage: &mut Stage| match stage {
            Stage::Activation(formula, _) => {
                matches!(formula.origins()[..], [only] if only.operator == operator)
            }
            Stage::Layer(_) => false,
        };
        self.stages.pop_if(is_it).is_some()
    }

    fn take_output_function(&mut self) -> OutputFunction {
        match self.softmax.take() {
            None if self.take_last("Sigmoid") => OutputFunction::Sigmoid,
            None => OutputFunction::Identity,
            Some((function, _, before)) if before == self.stages.len() => function,
            Some((OutputFunction::Softmax, _, before))
                if before + 1 == self.stages.len() && self.take_last("Log") =>
            {
                OutputFunction::LogSoftmax
            }
            Some((function, origin, _)) => {
                self.problems.push(Problem { origin, cause: INNER_SOFTMAX.into() });
                function
            }
        }
    }

    /// Scores that the graph transposes need a layer that does so.
    fn put_in_order(&mut self, output: &Flow) -> Result<(), String> {
        if !output.is_in_order() {
            let size = output.size();
            let mut weights = vec![0.0; self.graph.budget.spend(&[size, size])?];
            for (row, &element) in weights.chunks_mut(size).zip(output.order.iter()) {
                row[element] = 1.0;
            }
            self.stages.push(Stage::Layer(Layer::Dense(Dense { weights, bias: vec![0.0; size] })));
        }
        Ok(())
    }

    fn finish(mut self, signature: Signature, output: Value) -> Result<Network, String> {
        let output = match output {
            Value::Flow(flow) => self.settle(&flow).ok(),
            _ => None,
        };
        let output_function = self.take_output_function();
        if !self.problems.is_empty() {
            for stage in self.stages {
                if let Stage::Activation(_, reasons) = stage {
                    self.problems.extend(reasons);
                }
            }
            return Err(list_problems(self.problems));
        }
        let output =
            output.ok_or("its output is not the last layer's; export the whole network")?;
        self.put_in_order(&output)?;
        Ok(Network { signature, stages: self.stages, output_function })
    }
}

fn misplaced(tensor: &str, fault: &str) -> String {
    format!("the tensor `{}` {fault}; export the model again", printable(tensor))
}
