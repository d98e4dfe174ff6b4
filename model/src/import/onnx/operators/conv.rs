//! Conv, and what all operators with a sliding window share.

use super::geometry::Geometry;
use crate::graph::Operator;
use crate::import::onnx::flow::{BATCH_NOT_FIRST, Flow};
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::to_sizes;
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;
use crate::sequential::{Conv, Layer};
use crate::{Shape, chain};

/// The first input as channels of planes, which is how a sliding window needs it.
pub(super) fn planes(tracer: &mut Tracer, node: &Node) -> Traced<(Flow, Shape)> {
    let flow = node.flow()?;
    flow.check_within_image(flow.batch_axis.max(1))?;
    let seen = match flow.image_dims()[..] {
        [1, channels, height, width] => Shape { channels, height, width },
        [1, channels, width] => Shape { channels, height: 1, width },
        [_, _, _] | [_, _, _, _] => return Err(BATCH_NOT_FIRST.into()),
        _ => return Err("only one or two spatial axes are supported; use 2-D layers".into()),
    };
    if seen != tracer.shape(flow) || !flow.is_in_order() {
        tracer.note_mismatch(flow, seen);
    }
    Ok((tracer.conform(node, flow, seen)?, seen))
}

/// Appends an operator whose output has the batch, the channels and then the spatial axes.
pub(super) fn slide(
    tracer: &mut Tracer,
    node: &Node,
    flow: &Flow,
    operator: Operator,
) -> Traced<Value> {
    let output = tracer.append(node, operator, flow, Vec::new())?;
    let mut dims = [&flow.dims[..1], &tracer.shape(&output).sizes()].concat();
    if flow.dims.len() == 3 {
        dims.remove(2);
    }
    checked_size(&dims)?;
    Ok(Flow { dims, ..output }.into())
}

/// The third input, or zeros.
pub(super) fn bias(node: &Node, kernels: usize) -> Traced<Vec<f64>> {
    let bias = node.numbers(2)?.map_or(vec![0.0; kernels], <[_]>::to_vec);
    if bias.len() != kernels {
        return Err(malformed(format!("it has {} biases for {kernels} kernels", bias.len())));
    }
    Ok(bias)
}

pub(super) fn conv(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let (flow, input) = planes(tracer, node)?;
    let weights = node.constant(1)?;
    let groups = usize::try_from(node.int("group")?.unwrap_or(1)).unwrap_or(0);
    let stated_kernel = node.ints("kernel_shape")?.map(to_sizes).transpose()?;
    let (kernels, kernel) = match &weights.dims[..] {
        [kernels, per_group, kernel @ ..]
            if *kernels > 0
                && weights.dims.len() == flow.dims.len()
                && per_group.checked_mul(groups) == Some(input.channels)
                && kernels.is_multiple_of(groups)
                && stated_kernel.is_none_or(|stated| stated == kernel) =>
        {
            (*kernels, kernel)
        }
        dims => {
            return Err(malformed(format!(
                "its weights {dims:?} do not fit its attributes and its input of {input}"
            )));
        }
    };
    let window = Geometry::read(node, input, kernel)?.window;
    node.budget.spend(&weights.dims)?;
    let conv = Conv { window, groups, weights: weights.values.clone(), bias: bias(node, kernels)? };
    slide(tracer, node, &flow, chain::operator(Layer::Conv(conv), input))
}
