//! Normalizations: by stored statistics, which is linear, or by the image's own.

use super::dense;
use super::pointwise::apply;
use super::reduce::{Reduction, reduce_axes};
use super::views::reshaped;
use crate::graph::Function::{Abs, Add, Div, Max, Mul, Sqrt, Sub};
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::{Tensor, resolve};
use crate::import::onnx::trace::Tracer;
use crate::sequential::{Dense, Layer};

/// A vector up to this long is centred by a matrix, which joins the dense layer before it.
const MAX_CENTRED_VECTOR: usize = 1024;

pub(super) fn batch_normalization(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let has_statistics = node.proto.output.iter().skip(1).any(|name| !name.is_empty());
    if node.flag("training_mode")? || has_statistics {
        return Err("it is in training mode; call model.eval() before exporting".into());
    }
    if node.int("spatial")? == Some(0) {
        return Err("`spatial=0` is not supported; export with opset 9 or later".into());
    }
    let epsilon = node.float("epsilon")?.unwrap_or(1e-5);
    let input = node.input(0)?;
    let dims = input.dims()?;
    let channels = *dims.get(1).ok_or_else(|| malformed("its input has no channels"))?;
    let per_channel = |index| match &node.constant(index)?.values {
        values if values.len() == channels => Ok(values),
        _ => Err(malformed(format!("its statistics are not for {channels} channels"))),
    };
    let (scale, shift, mean) = (per_channel(1)?, per_channel(2)?, per_channel(3)?);
    let variance = per_channel(4)?;
    let factor = |c: usize| scale[c] / (variance[c] + epsilon).sqrt();
    let column = |value: &dyn Fn(usize) -> f64| -> Value {
        let dims = (1..dims.len()).map(|axis| if axis == 1 { channels } else { 1 }).collect();
        Tensor { dims, values: (0..channels).map(value).collect(), ..Tensor::scalar(0.0) }.into()
    };
    let scaled = apply(tracer, node, Mul, &[input.clone(), column(&factor)])?;
    apply(tracer, node, Add, &[scaled, column(&|c| shift[c] - mean[c] * factor(c))])
}

/// LayerNormalization and RMSNormalization.
pub(super) fn layer_normalization(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let input = node.input(0)?;
    let rank = input.dims()?.len();
    let axes: Vec<_> = (resolve(node.int("axis")?.unwrap_or(-1), rank)?..rank).collect();
    let centred = if node.operator() == "LayerNormalization" {
        centred(tracer, node, input, &axes)?
    } else {
        input.clone()
    };
    let standard = over_root_mean_square(tracer, node, centred, &axes)?;
    let scaled = apply(tracer, node, Mul, &[standard, node.input(1)?.clone()])?;
    if node.has_input(2) {
        apply(tracer, node, Add, &[scaled, node.input(2)?.clone()])
    } else {
        Ok(scaled)
    }
}

/// GroupNormalization, and InstanceNormalization, which has a group for each channel.
pub(super) fn group_normalization(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let input = node.input(0)?;
    let dims = input.dims()?;
    let [batch, channels, ref plane @ ..] = dims[..] else {
        return Err(malformed("its input has no channels"));
    };
    let groups = node.int("num_groups")?.map_or(channels, |groups| groups as usize);
    if groups == 0 || !channels.is_multiple_of(groups) {
        return Err(malformed("its groups do not divide its channels"));
    }
    let mut value = reshaped(
        node,
        input,
        vec![batch, groups, channels / groups * plane.iter().product::<usize>()],
    )?;
    value = centred(tracer, node, &value, &[2])?;
    value = over_root_mean_square(tracer, node, value, &[2])?;
    for (function, index) in [(Mul, 1), (Add, 2)] {
        // Before opset 21 there is a value for each group, and not for each channel.
        let values = &node.constant(index)?.values;
        if ![groups, channels].contains(&values.len()) || values.is_empty() {
            return Err(malformed(format!("its weights are not for {channels} channels")));
        }
        let column =
            Tensor { dims: vec![values.len(), 1], values: values.clone(), ..Tensor::scalar(0.0) };
        value = reshaped(
            node,
            &value,
            vec![batch, values.len(), channels / values.len() * plane.iter().product::<usize>()],
        )?;
        value = apply(tracer, node, function, &[value, column.into()])?;
    }
    reshaped(node, &value, dims.to_vec())
}

pub(super) fn lp_normalization(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    unit_length(tracer, node, node.int("axis")?.unwrap_or(-1), node.int("p")?.unwrap_or(2))
}

/// The first input over its norm of this order.
pub(super) fn unit_length(
    tracer: &mut Tracer,
    node: &Node,
    axis: i64,
    order: i64,
) -> Traced<Value> {
    let input = node.input(0)?.clone();
    let axes = [resolve(axis, input.dims()?.len())?];
    let sizes = match order {
        1 => apply(tracer, node, Abs, std::slice::from_ref(&input))?,
        2 => apply(tracer, node, Mul, &[input.clone(), input.clone()])?,
        _ => return Err("only the L1 and L2 norms are supported; use one of them".into()),
    };
    let mut norm = reduce_axes(tracer, node, &sizes, &axes, Reduction::Sum)?;
    if order == 2 {
        norm = apply(tracer, node, Sqrt, &[norm])?;
    }
    // Zeros stay zeros.
    norm = apply(tracer, node, Max, &[norm, 1e-30.into()])?;
    apply(tracer, node, Div, &[input, norm])
}

fn centred(tracer: &mut Tracer, node: &Node, input: &Value, axes: &[usize]) -> Traced<Value> {
    if let (Value::Flow(flow), &[axis]) = (input, axes)
        && let size @ ..=MAX_CENTRED_VECTOR = flow.size()
        && flow.image_dims()[axis] == size
        && tracer.shape(flow).plane() == 1
    {
        flow.check_within_image(axis)?;
        let weight = |at: usize| f64::from(flow.order[at / size] == at % size) - 1.0 / size as f64;
        let weights = (0..node.budget.spend(&[size, size])?).map(weight).collect();
        let layer = Layer::Dense(Dense { weights, bias: vec![0.0; size] });
        return Ok(dense::append(tracer, node, flow, layer, flow.dims.clone())?.into());
    }
    let mean = reduce_axes(tracer, node, input, axes, Reduction::Mean)?;
    apply(tracer, node, Sub, &[input.clone(), mean])
}

fn over_root_mean_square(
    tracer: &mut Tracer,
    node: &Node,
    input: Value,
    axes: &[usize],
) -> Traced<Value> {
    // The squares are then those of a tensor, and not a polynomial of whatever came before it.
    let input = if let Value::Flow(flow) = &input { tracer.settle(flow)?.into() } else { input };
    let squares = apply(tracer, node, Mul, &[input.clone(), input.clone()])?;
    let mean = reduce_axes(tracer, node, &squares, axes, Reduction::Mean)?;
    let padded = apply(tracer, node, Add, &[mean, node.float("epsilon")?.unwrap_or(1e-5).into()])?;
    let root = apply(tracer, node, Sqrt, &[padded])?;
    apply(tracer, node, Div, &[input, root])
}
