//! Which operators and attributes are supported, and the cure for those that are not.

use super::node::{Node, Traced, Value};
use super::trace::Tracer;
use super::{constants, dense, is_standard, pointwise, views, windows};
use crate::OutputFunction;
use crate::import::error::printable;

type Handler = fn(&mut Tracer, &Node) -> Traced<Value>;

/// An operator's handler, and the attributes that it honours.
fn supported(operator: &str) -> Option<(Handler, Vec<&'static str>)> {
    let (handler, attributes): (Handler, &str) = match operator {
        "Conv" => (windows::conv, "auto_pad dilations group kernel_shape pads strides"),
        "AveragePool" => (
            windows::average_pool,
            "auto_pad ceil_mode count_include_pad dilations kernel_shape pads strides",
        ),
        "GlobalAveragePool" => (windows::global_pool, ""),
        "ReduceMean" | "ReduceSum" | "ReduceProd" | "ReduceL2" => {
            (windows::reduce, "axes keepdims noop_with_empty_axes")
        }
        "Pad" => (windows::pad, "mode pads value"),
        "Gemm" => (dense::gemm, "alpha beta transA transB"),
        "MatMul" => (dense::matmul, ""),
        "BatchNormalization" => {
            (pointwise::batch_normalization, "epsilon momentum spatial training_mode")
        }
        "Softmax" => (|tracer, node| tracer.softmax(node, OutputFunction::Softmax), "axis"),
        "LogSoftmax" => (|tracer, node| tracer.softmax(node, OutputFunction::LogSoftmax), "axis"),

        "Identity" => (|_, node| node.input(0).cloned(), ""),
        "Dropout" => (views::dropout, "ratio seed"),
        "Cast" | "CastLike" => (views::cast, "round_mode saturate to"),
        "Flatten" => (views::flatten, "axis"),
        "Reshape" => (views::reshape, "allowzero"),
        "Squeeze" => (views::squeeze, "axes"),
        "Unsqueeze" => (views::unsqueeze, "axes"),
        "Transpose" => (views::transpose, "perm"),
        "Expand" => (views::expand, ""),

        "Constant" => (constants::constant, "value value_float value_floats value_int value_ints"),
        "ConstantOfShape" => (constants::constant_of_shape, "value"),
        "Shape" => (constants::shape, "end start"),
        "Size" => (constants::size, ""),
        "Gather" => (constants::gather, "axis"),
        "Slice" => (constants::slice, "axes ends starts"),
        "Concat" => (constants::concat, "axis"),
        "Range" => (constants::range, ""),
        _ => return Some((pointwise::evaluate, pointwise::attributes(operator)?)),
    };
    Some((handler, attributes.split_whitespace().collect()))
}

pub(super) fn evaluate(tracer: &mut Tracer, node: &Node) -> Traced<Vec<Value>> {
    if !is_standard(&node.proto.domain) {
        return Err(format!(
            "it belongs to the domain `{}`; export standard ONNX operators only, with functions \
             inlined and no runtime's optimizations",
            printable(&node.proto.domain)
        )
        .into());
    }
    if node.operator() == "Split" {
        check_attributes(node, &["axis", "num_outputs", "split"])?;
        return constants::split(node);
    }
    let Some((handler, attributes)) = supported(node.operator()) else {
        tracer.complain(node, cure(node.operator()));
        return Ok(stand_in(tracer, node).into_iter().collect());
    };
    check_attributes(node, &attributes)?;
    Ok(vec![handler(tracer, node)?])
}

fn check_attributes(node: &Node, known: &[&str]) -> Traced<()> {
    let mut names = node.proto.attribute.iter().map(|attribute| attribute.name.as_str());
    match names.find(|name| !known.contains(name)) {
        Some(name) => Err(format!(
            "its attribute `{}` is not supported; export without it, or with opset 20",
            printable(name)
        )
        .into()),
        None => Ok(()),
    }
}

/// A value of the right shape for a refused node, with which the rest can still be checked.
fn stand_in(tracer: &mut Tracer, node: &Node) -> Option<Value> {
    match node.operator() {
        "MaxPool" | "LpPool" => windows::average_pool(tracer, node).ok(),
        "GlobalMaxPool" | "GlobalLpPool" => windows::global_pool(tracer, node).ok(),
        operator if operator == "LRN" || operator.ends_with("Normalization") => {
            node.input(0).ok().cloned()
        }
        _ => None,
    }
}

pub(super) fn cure(operator: &str) -> &'static str {
    match operator {
        "MaxPool" | "GlobalMaxPool" | "LpPool" | "GlobalLpPool" | "ReduceMax" | "ReduceMin" => {
            "encryption cannot compare values; train with average pooling"
        }
        "ArgMax" | "ArgMin" | "TopK" | "Hardmax" => {
            "encryption cannot compare values; export the scores, and Volley picks the class"
        }
        _ if operator == "LRN" || operator.ends_with("Normalization") => {
            "it divides by a statistic of the image; train with batch normalization"
        }
        "Resize" | "Upsample" | "ConvTranspose" => {
            "resampling is not supported; resize the images beforehand, and train without it"
        }
        _ if operator.contains("uantize")
            || operator.starts_with("QLinear")
            || operator.ends_with("Integer") =>
        {
            "quantized networks are not supported; export the network before quantization"
        }
        "If" | "Loop" | "Scan" => {
            "control flow is not supported; export with a fixed batch size, and flatten with \
             flatten() in place of squeeze()"
        }
        "PartitionedCall" | "StatefulPartitionedCall" => {
            "TensorFlow left it unconverted, as it does grouped convolutions; export with \
             KERAS_BACKEND=torch"
        }
        _ if operator.contains("Random") => {
            "it is random; export in evaluation mode, without augmentation layers"
        }
        _ => {
            "this operator is not supported; build the network from convolutions, dense layers, \
             average pooling and pointwise activations"
        }
    }
}
