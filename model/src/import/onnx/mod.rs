//! ONNX: a file is traced node by node into a graph of primitives.

mod classes;
mod flow;
mod initializer;
mod node;
mod operators;
pub(crate) mod proto;
pub(crate) mod ranges;
mod signature;
mod tensor;
mod trace;
mod visit;
mod wire;

pub(crate) use signature::Signature;

use super::error::{list_problems, printable};
use super::network::Network;
use crate::graph::{Graph, Linear, Operator};
use crate::limits::Budget;
use crate::linear::Map;
use flow::{Flow, MIXES_IMAGES};
use proto::{GraphProto, ModelProto, NodeProto};
use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::rc::Rc;
use tensor::Tensor;
use visit::Outcome;

/// A file that takes any batch size is traced for one image, and checked with so many.
const TRIAL_BATCH: usize = 3;
/// Older operator sets broadcast by other rules.
const OLDEST_OPSET: i64 = 7;

/// Exporters write the format's version first. Any other order takes a full parse to tell.
pub(super) fn recognizes(bytes: &[u8]) -> bool {
    bytes.first() == Some(&0x08) || wire::decode(bytes).is_ok_and(|model| model.graph.is_some())
}

/// `folder` is where external weights may lie.
pub(super) fn read(bytes: &[u8], folder: Option<&Path>) -> Result<Network, String> {
    let model = wire::decode(bytes)?;
    let proto = model.graph.as_ref().ok_or(wire::DAMAGED)?;
    let opset = opset(&model)?;
    let (guess, batch) = Signature::declared(proto)?;
    let budget = Budget::default();
    let nodes = needed_nodes(proto, &guess.output_name);
    let weights = read_weights(proto, &nodes, folder, &budget)?;
    let file = File { nodes, weights, opset, ranges: ranges::by_node(&model), budget, folder };

    let (signature, outcome) = best_reading(&file, guess, batch.unwrap_or(1))?;
    let (graph, output) = outcome.traced.map_err(list_problems)?;
    let run: usize = output.image_dims().iter().skip(output.batch_axis).product();
    if run != output.size() {
        return Err(format!("its output is no list of scores: {}", flow::BATCH_NOT_FIRST));
    }
    if batch.is_none() {
        check_batch_is_irrelevant(&file, &signature, &graph, &output)?;
    }
    let graph = graph.ending_at(output.tensor);
    Network::new(graph, &output.order, signature, classes::read(proto))
}

/// What every trace of one file shares.
struct File<'a> {
    nodes: Vec<&'a NodeProto>,
    weights: HashMap<&'a str, Rc<Tensor>>,
    opset: i64,
    /// By the name of a node.
    ranges: HashMap<&'a str, &'a str>,
    /// What the weights have left.
    budget: Budget,
    folder: Option<&'a Path>,
}

/// Only the graph tells for sure which of the input's axes is which.
fn best_reading(
    file: &File,
    guess: Signature,
    batch: usize,
) -> Result<(Signature, Outcome), String> {
    let guessed = visit::run(file, &guess, batch)?;
    for signature in guessed.wanted_image.into_iter().flat_map(|seen| guess.readings_as(seen)) {
        let outcome = visit::run(file, &signature, batch)?;
        if outcome.wanted_image.is_none() {
            return Ok((signature, outcome));
        }
    }
    // A crop or a resizing may come before the first convolution.
    let gathers = |outcome: &Outcome| {
        let nodes = &outcome.traced.as_ref().ok()?.0.nodes;
        Some(
            nodes
                .iter()
                .filter(|node| {
                    matches!(node.operator, Operator::Linear(Linear { map: Map::Gather(_), .. }))
                })
                .count(),
        )
    };
    if let Some((signature, count)) =
        guess.transposed().zip(gathers(&guessed).filter(|&count| count > 0))
    {
        let outcome = visit::run(file, &signature, batch)?;
        if gathers(&outcome).is_some_and(|fewer| fewer < count) {
            return Ok((signature, outcome));
        }
    }
    Ok((guess, guessed))
}

/// Refuses a file that gives an image other scores in company. One that cannot be traced for
/// several images has a batch of one built in, and is right for that.
fn check_batch_is_irrelevant(
    file: &File,
    signature: &Signature,
    graph: &Graph,
    output: &Flow,
) -> Result<(), String> {
    let Ok(outcome) = visit::run(file, signature, TRIAL_BATCH) else { return Ok(()) };
    match outcome.traced {
        Err(mut problems) => {
            problems.retain(|problem| problem.cause == MIXES_IMAGES);
            if problems.is_empty() { Ok(()) } else { Err(list_problems(problems)) }
        }
        Ok((other, flow)) => {
            let [ours, theirs] = [(graph.clone(), output), (other, &flow)]
                .map(|(graph, flow)| graph.ending_at(flow.tensor));
            let changed =
                ours.nodes.iter().zip(&theirs.nodes).find(|(ours, theirs)| ours != theirs);
            if ours == theirs && output.order == flow.order
                || super::network::validate(&ours).is_err()
            {
                return Ok(());
            }
            Err(format!(
                "{} depends on the size of the batch, and Volley answers for each image alone; use \
                 that size only in shapes, or export with a fixed batch size",
                changed.map_or("its output".into(), |(_, node)| node.name())
            ))
        }
    }
}

fn opset(model: &ModelProto) -> Result<i64, String> {
    // scikit-learn's exporter asks for the oldest set that has its few standard operators.
    let is_timeless = |node: &NodeProto| {
        node.domain == operators::ML_DOMAIN || matches!(&node.op_type[..], "Identity" | "Cast")
    };
    match model.opset_import.iter().find(|set| is_standard(&set.domain)) {
        Some(set) if set.version >= OLDEST_OPSET => Ok(set.version),
        _ if model.graph.iter().flat_map(|graph| &graph.node).all(is_timeless) => Ok(OLDEST_OPSET),
        Some(set) => Err(format!(
            "it uses ONNX opset {}, and the oldest supported is {OLDEST_OPSET}; export it again \
             with a newer one",
            set.version
        )),
        None => Err(wire::DAMAGED.into()),
    }
}

fn is_standard(domain: &str) -> bool {
    matches!(domain, "" | "ai.onnx")
}

/// The nodes that the output depends on, in the graph's order.
fn needed_nodes<'a>(graph: &'a GraphProto, output: &str) -> Vec<&'a NodeProto> {
    let mut needed = HashSet::from([output]);
    let mut nodes = Vec::new();
    for node in graph.node.iter().rev() {
        if node.output.iter().any(|name| !name.is_empty() && needed.contains(name.as_str())) {
            needed.extend(node.input.iter().map(String::as_str));
            nodes.push(node);
        }
    }
    nodes.reverse();
    nodes
}

fn read_weights<'a>(
    graph: &'a GraphProto,
    nodes: &[&NodeProto],
    folder: Option<&Path>,
    budget: &Budget,
) -> Result<HashMap<&'a str, Rc<Tensor>>, String> {
    let used: HashSet<_> = nodes.iter().flat_map(|node| &node.input).collect();
    let read = |proto: &'a proto::TensorProto| match initializer::read(proto, folder, budget) {
        Ok(tensor) => Ok((proto.name.as_str(), Rc::new(tensor))),
        Err(cause) => Err(format!("weights `{}`: {cause}", printable(&proto.name))),
    };
    graph.initializer.iter().filter(|proto| used.contains(&proto.name)).map(read).collect()
}
