//! ONNX: a graph is traced node by node into a sequence of layers.

mod constants;
mod dense;
mod flow;
mod geometry;
mod initializer;
mod node;
mod operators;
mod pointwise;
pub(crate) mod proto;
mod signature;
mod tensor;
mod trace;
mod views;
mod windows;
mod wire;

pub(crate) use signature::Signature;

use super::error::printable;
use super::limits::Budget;
use super::stages::Network;
use proto::{GraphProto, ModelProto, NodeProto};
use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::rc::Rc;
use tensor::Tensor;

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
    let (signature, batch) = Signature::declared(proto)?;
    let budget = Budget::default();
    let nodes = needed_nodes(proto, &signature.output_name);
    let weights = read_weights(proto, &nodes, folder, &budget)?;
    let graph = Graph { nodes, weights, opset, batch, budget, folder };

    // Only the first convolution tells for sure how the input lies.
    let guessed = trace::run(&graph, signature.clone())?;
    for signature in guessed.wanted_image.into_iter().flat_map(|seen| signature.readings_as(seen)) {
        let outcome = trace::run(&graph, signature)?;
        if outcome.wanted_image.is_none() {
            return outcome.network;
        }
    }
    guessed.network
}

/// What every trace of one file shares.
struct Graph<'a> {
    nodes: Vec<&'a NodeProto>,
    weights: HashMap<&'a str, Rc<Tensor>>,
    opset: i64,
    /// The batch size that the graph was exported for, or one if it takes any.
    batch: usize,
    budget: Budget,
    folder: Option<&'a Path>,
}

fn opset(model: &ModelProto) -> Result<i64, String> {
    match model.opset_import.iter().find(|set| is_standard(&set.domain)) {
        Some(set) if set.version >= OLDEST_OPSET => Ok(set.version),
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
