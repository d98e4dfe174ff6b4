//! Which operators and attributes are supported. Each operator's file expresses it in the graph's
//! primitives, and so says at once how it is imported, evaluated and lowered.

mod concat;
mod constants;
mod conv;
mod conv_transpose;
mod cure;
mod dense;
mod geometry;
mod indexing;
mod join;
mod linear_models;
mod normalization;
mod pad;
mod pointwise;
mod pool;
mod reduce;
mod resize;
mod softmax;
mod views;

use super::is_standard;
use super::node::{Node, Traced, Value};
use super::trace::Tracer;
use crate::import::error::printable;

/// That of the operators for scikit-learn's models.
pub(super) const ML_DOMAIN: &str = "ai.onnx.ml";

type Handler = fn(&mut Tracer, &Node) -> Traced<Value>;

/// A standard operator's handler, and the attributes that it honours.
fn standard(operator: &str) -> Option<(Handler, &'static str)> {
    Some(match operator {
        "Conv" => (conv::conv, "auto_pad dilations group kernel_shape pads strides"),
        "ConvTranspose" => (
            conv_transpose::conv_transpose,
            "auto_pad dilations group kernel_shape output_padding output_shape pads strides",
        ),
        "AveragePool" => (
            pool::average_pool,
            "auto_pad ceil_mode count_include_pad dilations kernel_shape pads strides",
        ),
        "MaxPool" => {
            (pool::max_pool, "auto_pad ceil_mode dilations kernel_shape pads storage_order strides")
        }
        "GlobalAveragePool" | "GlobalMaxPool" => (pool::global_pool, ""),
        "ReduceMean" | "ReduceSum" | "ReduceMax" | "ReduceMin" | "ReduceProd" | "ReduceL1"
        | "ReduceL2" | "ReduceSumSquare" => (reduce::reduce, "axes keepdims noop_with_empty_axes"),
        "Pad" => (pad::pad, "mode pads value"),
        "Resize" | "Upsample" => (resize::resize, resize::ATTRIBUTES),
        "Gemm" => (dense::gemm, "alpha beta transA transB"),
        "MatMul" => (dense::matmul, ""),
        "Softmax" | "LogSoftmax" => (softmax::softmax, "axis"),

        "BatchNormalization" => {
            (normalization::batch_normalization, "epsilon momentum spatial training_mode")
        }
        "LayerNormalization" | "RMSNormalization" => {
            (normalization::layer_normalization, "axis epsilon stash_type")
        }
        "GroupNormalization" | "InstanceNormalization" => {
            (normalization::group_normalization, "epsilon num_groups stash_type")
        }
        "LpNormalization" => (normalization::lp_normalization, "axis p"),

        "Identity" => (|_, node| node.input(0).cloned(), ""),
        "Dropout" => (views::dropout, "ratio seed"),
        "Cast" | "CastLike" => (views::cast, "round_mode saturate to"),
        "Flatten" => (views::flatten, "axis"),
        "Reshape" => (views::reshape, "allowzero"),
        "Squeeze" => (views::squeeze, "axes"),
        "Unsqueeze" => (views::unsqueeze, "axes"),
        "Transpose" => (views::transpose, "perm"),

        "Concat" => (concat::concat, "axis"),
        "Expand" => (indexing::expand, ""),
        "Tile" => (indexing::tile, ""),
        "Slice" => (indexing::slice, "axes ends starts"),
        "Gather" => (indexing::gather, "axis"),
        "GatherElements" => (indexing::gather_elements, "axis"),
        "GatherND" => (indexing::gather_nd, "batch_dims"),
        "DepthToSpace" | "SpaceToDepth" => (indexing::shuffle_pixels, "blocksize mode"),

        "Constant" => (constants::constant, "value value_float value_floats value_int value_ints"),
        "ConstantOfShape" => (constants::constant_of_shape, "value"),
        "Shape" => (constants::shape, "end start"),
        "Size" => (constants::size, ""),
        "Range" => (constants::range, ""),
        _ => return None,
    })
}

/// The same for scikit-learn's operators.
fn classical(operator: &str) -> Option<(Handler, &'static str)> {
    Some(match operator {
        "Scaler" => (linear_models::scaler, "offset scale"),
        "Normalizer" => (linear_models::normalizer, "norm"),
        "Imputer" => (linear_models::imputer, "imputed_value_floats replaced_value_float"),
        "ZipMap" => (|_, node| node.input(0).cloned(), "classlabels_int64s classlabels_strings"),
        "ArrayFeatureExtractor" => (indexing::array_feature_extractor, ""),
        "LinearRegressor" => {
            (linear_models::linear, "coefficients intercepts post_transform targets")
        }
        "LinearClassifier" => (
            linear_models::linear,
            "classlabels_ints classlabels_strings coefficients intercepts multi_class post_transform",
        ),
        "SVMRegressor" | "SVMClassifier" => {
            (linear_models::support_vectors, linear_models::SVM_ATTRIBUTES)
        }
        _ => return None,
    })
}

/// The values of a node's outputs, or of the first few.
pub(super) fn evaluate(tracer: &mut Tracer, node: &Node) -> Traced<Vec<Value>> {
    let (operator, domain) = (node.operator(), node.proto.domain.as_str());
    let found = match domain {
        ML_DOMAIN => classical(operator),
        _ if is_standard(domain) => standard(operator),
        _ => {
            return Err(format!(
                "it belongs to the domain `{}`; export standard ONNX operators only, with functions \
                 inlined and no runtime's optimizations",
                printable(domain)
            )
            .into());
        }
    };
    let (handler, attributes): (Handler, _) = match (found, pointwise::attributes(operator)) {
        (Some((handler, attributes)), _) => (handler, attributes.split_whitespace().collect()),
        (None, Some(attributes)) => (pointwise::evaluate, attributes),
        _ if operator == "Split" => {
            check_attributes(node, &["axis", "num_outputs", "split"])?;
            return indexing::split(tracer, node);
        }
        _ => return Err(cure::cure(operator).into()),
    };
    check_attributes(node, &attributes)?;
    let value = handler(tracer, node)?;
    // A classifier gives its label first, which Volley picks after decryption.
    Ok(if operator.ends_with("Classifier") { vec![Value::Unknown, value] } else { vec![value] })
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
pub(super) fn stand_in(node: &Node) -> Option<Value> {
    let keeps_shape = matches!(node.operator(), "LRN" | "Dropout" | "Hardmax")
        || node.operator().ends_with("Normalization");
    node.input(0).ok().filter(|_| keeps_shape).cloned()
}
