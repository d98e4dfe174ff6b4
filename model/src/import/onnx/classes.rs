//! The names of the classes, which scikit-learn's exporter writes into the graph.

use super::initializer;
use super::proto::GraphProto;
use crate::import::error::printable;
use crate::limits::Budget;

pub(super) fn read(graph: &GraphProto) -> Option<Vec<String>> {
    let texts = |list: &[Vec<u8>]| {
        list.iter().map(|name| printable(&String::from_utf8_lossy(name))).collect::<Vec<_>>()
    };
    let mut attributes = graph.node.iter().rev().flat_map(|node| &node.attribute);
    if let Some(labels) = attributes.find(|attribute| attribute.name.starts_with("classlabels_")) {
        return Some(
            labels.ints.iter().map(i64::to_string).chain(texts(&labels.strings)).collect(),
        );
    }
    // Without such an operator, the label is looked up by the index of the best score.
    let best = graph.node.iter().rfind(|node| node.op_type == "ArgMax")?.output.first()?;
    let look_up = graph.node.iter().find(|node| node.input.get(1) == Some(best))?;
    let labels = graph.initializer.iter().find(|tensor| tensor.name == look_up.input[0])?;
    if !labels.string_data.is_empty() {
        return Some(texts(&labels.string_data));
    }
    Some(
        initializer::read(labels, None, &Budget::default())
            .ok()?
            .values
            .iter()
            .map(f64::to_string)
            .collect(),
    )
}
