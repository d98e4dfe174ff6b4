//! Gemm and MatMul, with the weights permuted to undo any rearrangement before them.

use crate::import::onnx::flow::Flow;
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::{Tensor, broadcast, transposed_indices};
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;
use crate::sequential::{Conv, Dense, Layer, Window};
use crate::{Shape, chain};

pub(super) fn gemm(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let mut flow = node.flow()?.clone();
    if flow.dims.len() != 2 || node.constant(1)?.dims.len() != 2 {
        return Err(malformed("its inputs are not matrices"));
    }
    if node.flag("transA")? {
        node.budget.spend(&flow.dims)?;
        flow = flow.transposed(&[1, 0]);
    }
    let (mut dense, dims) = product(node, &flow, node.constant(1)?, node.flag("transB")?)?;
    let (alpha, beta) = (node.float("alpha")?.unwrap_or(1.0), node.float("beta")?.unwrap_or(1.0));
    dense.weights.iter_mut().for_each(|weight| *weight *= alpha);
    if node.has_input(2) {
        let bias = node.constant(2)?;
        let for_one_image = [dims[0] / flow.batch(), dims[1]];
        if broadcast(&bias.dims, &for_one_image)? != for_one_image {
            return Err(malformed(format!("its bias has the shape {:?}", bias.dims)));
        }
        dense.bias = bias.spread(&for_one_image).map(|value| beta * value).collect();
    }
    Ok(append(tracer, node, &flow, Layer::Dense(dense), dims)?.into())
}

pub(super) fn append(
    tracer: &mut Tracer,
    node: &Node,
    flow: &Flow,
    layer: Layer,
    dims: Vec<usize>,
) -> Traced<Flow> {
    tracer.append(node, chain::operator(layer, tracer.shape(flow)), flow, dims)
}

pub(super) fn matmul(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let flow = node.flow()?;
    if flow.dims.last() == node.constant(1)?.dims.first() {
        flow.check_within_image(flow.dims.len().saturating_sub(1))?;
    }
    if let Some(output) = mix_channels(tracer, node, flow)? {
        return Ok(Value::Flow(output));
    }
    // As one dense layer, the product of many rows would have too many weights.
    if let (&[inputs, outputs], Some(&last)) = (&node.constant(1)?.dims[..], flow.dims.last())
        && inputs == last
        && checked_size(&[flow.size() / inputs, outputs, flow.size()]).is_err()
    {
        let rows = flow.size() / inputs;
        let order = transposed_indices(&[inputs, rows], &[1, 0]).collect();
        let by_pixel = tracer.copy(
            node,
            flow,
            (Shape::of([inputs, 1, rows]), order),
            (0..flow.size()).map(Some),
        )?;
        if let Some(output) = mix_channels(tracer, node, &by_pixel)? {
            return Ok(output.into());
        }
    }
    let (dense, dims) = product(node, flow, node.constant(1)?, false)?;
    Ok(append(tracer, node, flow, Layer::Dense(dense), dims)?.into())
}

/// A product over the channels of each pixel is a 1x1 convolution, which keeps the planes.
fn mix_channels(tracer: &mut Tracer, node: &Node, flow: &Flow) -> Traced<Option<Flow>> {
    let (shape, matrix) = (tracer.shape(flow), node.constant(1)?);
    let (channels, plane) = (shape.channels, shape.plane());
    let kernels = match matrix.dims[..] {
        [inputs, outputs] if inputs == channels && outputs > 0 && plane > 1 => outputs,
        _ => return Ok(None),
    };
    node.budget.spend(&[channels + kernels, plane])?;
    let across = |pixel: usize, count: usize| (0..count).map(move |at| at * plane + pixel);
    let is_a_pixel = |row: &[usize]| row.iter().copied().eq(across(row[0], channels));
    if !matches!(flow.dims[..], [_, .., last] if last == channels)
        || !flow.order.chunks(channels).all(is_a_pixel)
    {
        return Ok(None);
    }
    node.budget.spend(&matrix.dims)?;
    let of_kernel = |kernel| matrix.values.iter().copied().skip(kernel).step_by(kernels);
    let output = [shape.height, shape.width];
    let conv = Conv {
        window: Window {
            kernel: [1; 2],
            stride: [1; 2],
            dilation: [1; 2],
            padding: [0; 2],
            output,
        },
        groups: 1,
        weights: (0..kernels).flat_map(of_kernel).collect(),
        bias: vec![0.0; kernels],
    };
    let dims = [&flow.dims[..flow.dims.len() - 1], &[kernels]].concat();
    let order = flow.order.chunks(channels).flat_map(|row| across(row[0], kernels)).collect();
    Ok(Some(Flow { order, ..append(tracer, node, flow, Layer::Conv(conv), dims)? }))
}

/// The layer that multiplies the last axis by `matrix`, and the result's axes.
pub(super) fn product(
    node: &Node,
    flow: &Flow,
    matrix: &Tensor,
    transposed: bool,
) -> Traced<(Dense, Vec<usize>)> {
    let (inputs, outputs) = match matrix.dims[..] {
        [outputs, inputs] if transposed => (inputs, outputs),
        [inputs, outputs] => (inputs, outputs),
        [inputs] => (inputs, 1),
        _ => return Err("its weights are not one matrix; use an ordinary dense layer".into()),
    };
    if flow.dims.last() != Some(&inputs) || outputs == 0 {
        let (weights, input) = (&matrix.dims, &flow.dims);
        return Err(malformed(format!("its weights {weights:?} do not fit its input {input:?}")));
    }
    flow.check_within_image(flow.dims.len() - 1)?;
    let (size, rows) = (flow.size(), flow.size() / inputs);
    let mut weights = vec![0.0; node.budget.spend(&[rows, outputs, size])?];
    for (index, row) in weights.chunks_mut(size).enumerate() {
        let (elements, output) =
            (&flow.order[index / outputs * inputs..][..inputs], index % outputs);
        for (input, &element) in elements.iter().enumerate() {
            let at = if transposed { output * inputs + input } else { input * outputs + output };
            row[element] = matrix.values[at];
        }
    }
    let mut dims = flow.dims[..flow.dims.len() - 1].to_vec();
    dims.extend((matrix.dims.len() == 2).then_some(outputs));
    Ok((Dense { weights, bias: vec![0.0; rows * outputs] }, dims))
}
