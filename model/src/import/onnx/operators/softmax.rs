//! Softmax and LogSoftmax.

use super::reduce::parts;
use crate::graph::{Operator, Softmax};
use crate::import::onnx::flow::Flow;
use crate::import::onnx::node::{Node, Traced, Value};
use crate::import::onnx::tensor::resolve;
use crate::import::onnx::trace::Tracer;

pub(super) fn softmax(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let flow = node.flow()?;
    // Before opset 13 it spans every axis from `axis` on.
    let (is_old, rank) = (node.opset < 13, flow.dims.len());
    let axis = resolve(node.int("axis")?.unwrap_or(if is_old { 1 } else { -1 }), rank)?;
    let axes: Vec<_> = (axis..if is_old { rank } else { axis + 1 }).collect();
    over(tracer, node, flow, &axes)
}

pub(super) fn over(tracer: &mut Tracer, node: &Node, flow: &Flow, axes: &[usize]) -> Traced<Value> {
    node.budget.spend(&flow.dims)?;
    let softmax = Softmax { parts: parts(flow, axes)?, is_log: node.operator() == "LogSoftmax" };
    Ok(tracer.apply(node, Operator::Softmax(softmax), &[flow])?.into())
}
