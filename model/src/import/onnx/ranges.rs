//! The ranges on which `volley approximate` fitted its polynomials, in the file's metadata.
//!
//! The key is `volley.range:` and the name of a polynomial's last Mul. The value lists the lowest
//! inputs, a semicolon, and the highest: one for each channel, or for each element.

use super::proto::{ModelProto, StringStringEntryProto};
use crate::graph::{Graph, Operator};
use crate::values::Values;
use std::collections::HashMap;

const PREFIX: &str = "volley.range:";

pub(crate) fn entry(node: &str, range: &[Values; 2]) -> StringStringEntryProto {
    let list = |values: &Values| {
        values.0.iter().map(|&x| (x as f32).to_string()).collect::<Vec<_>>().join(",")
    };
    StringStringEntryProto {
        key: format!("{PREFIX}{node}"),
        value: format!("{};{}", list(&range[0]), list(&range[1])),
    }
}

pub(super) fn by_node(model: &ModelProto) -> HashMap<&str, &str> {
    let entries = model.metadata_props.iter();
    entries
        .filter_map(|entry| Some((entry.key.strip_prefix(PREFIX)?, entry.value.as_str())))
        .collect()
}

/// Gives the polynomial that makes `tensor` the range in `text`.
pub(super) fn attach(graph: &mut Graph, tensor: usize, text: &str) -> Result<(), &'static str> {
    const DAMAGED: &str =
        "its range in the metadata does not fit it; run `volley approximate` again";
    let node = &mut graph.nodes[tensor.checked_sub(1).ok_or(DAMAGED)?];
    let Operator::Polynomial(polynomial) = &mut node.operator else { return Err(DAMAGED) };
    let list = |text: &str| {
        text.split(',')
            .map(|x| x.parse().ok().filter(|x: &f64| x.is_finite()))
            .collect::<Option<Vec<_>>>()
    };
    let (low, high) =
        text.split_once(';').and_then(|(low, high)| list(low).zip(list(high))).ok_or(DAMAGED)?;
    let fits =
        [1, node.shape.channels, node.shape.size()].contains(&low.len()) && high.len() == low.len();
    if !fits || low.iter().zip(&high).any(|(low, high)| low >= high) {
        return Err(DAMAGED);
    }
    polynomial.range = (polynomial.degree() > 1).then_some([Values(low), Values(high)]);
    Ok(())
}
