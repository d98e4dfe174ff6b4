//! Operators that slide over a plane: convolution, pooling, means and padding.

use super::flow::{Flow, MIXES_IMAGES};
use super::geometry::Geometry;
use super::node::{Node, Traced, Value, malformed};
use super::tensor::{Tensor, to_sizes, transposed_indices};
use super::trace::Tracer;
use super::{constants, operators};
use crate::Shape;
use crate::import::limits::checked_size;
use crate::sequential::{Conv, Layer, Pool, Window};

/// The first input, which must lie as the layer before left it.
fn planes<'a>(tracer: &mut Tracer, node: &'a Node) -> Traced<(&'a Flow, Shape)> {
    let flow = node.flow()?;
    tracer.check_current(flow)?;
    let seen = match flow.image_dims()[..] {
        [1, channels, height, width] => Shape { channels, height, width },
        [1, channels, width] => Shape { channels, height: 1, width },
        [_, _, _] | [_, _, _, _] => return Err(MIXES_IMAGES.into()),
        _ => return Err("only one or two spatial axes are supported; use 2-D layers".into()),
    };
    if seen != tracer.shape() || !flow.is_in_order() {
        return Err(tracer.mismatch(seen));
    }
    Ok((flow, seen))
}

/// Appends a layer whose output has the batch, the channels and then the spatial axes.
fn slide(tracer: &mut Tracer, flow: &Flow, layer: Layer) -> Traced<Value> {
    let Shape { channels, height, width } = layer.output_shape(tracer.shape());
    let mut dims = vec![flow.dims[0], channels, height, width];
    if flow.dims.len() == 3 {
        dims.remove(2);
    }
    Ok(Value::Flow(tracer.append(flow, layer, dims)?))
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
    let bias =
        if node.has_input(2) { node.constant(2)?.values.clone() } else { vec![0.0; kernels] };
    if bias.len() != kernels {
        return Err(malformed(format!("it has {} biases for {kernels} kernels", bias.len())));
    }
    slide(tracer, flow, Layer::Conv(Conv { window, groups, weights: weights.values.clone(), bias }))
}

pub(super) fn average_pool(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    if let Value::Constant(tensor) = node.input(0)? {
        return pool_constant(node, tensor);
    }
    let (flow, input) = planes(tracer, node)?;
    slide(tracer, flow, Layer::Pool(read_pool(node, input, flow.dims.len())?))
}

/// Keras on PyTorch counts the pixels under each window by pooling a tensor of ones.
fn pool_constant(node: &Node, tensor: &Tensor) -> Traced<Value> {
    let (channels, height, width) = match tensor.dims[..] {
        [batch, channels, height, width] => (batch * channels, height, width),
        [batch, channels, width] => (batch * channels, 1, width),
        _ => (0, 0, 0),
    };
    let input = Shape { channels, height, width };
    if input.size() == 0 {
        return Err(malformed(format!("it cannot pool a constant of shape {:?}", tensor.dims)));
    }
    let pool = read_pool(node, input, tensor.dims.len())?;
    node.budget.spend(&[channels, pool.divisors.len(), pool.window.taps()])?;
    let dims = [&tensor.dims[..2], &pool.window.output[4 - tensor.dims.len()..]].concat();
    Ok(Tensor { dims, values: pool.apply(input, &tensor.values), ..*tensor }.into())
}

fn read_pool(node: &Node, input: Shape, rank: usize) -> Traced<Pool> {
    let kernel = to_sizes(node.ints("kernel_shape")?.unwrap_or_default())?;
    if kernel.len() + 2 != rank {
        return Err(malformed("its `kernel_shape` does not fit its input"));
    }
    let geometry = Geometry::read(node, input, &kernel)?;
    Ok(Pool { window: geometry.window, divisors: geometry.divisors(node)? })
}

fn pool(kernel: [usize; 2], padding: [usize; 2], output: [usize; 2], divisor: usize) -> Layer {
    let window = Window { kernel, stride: [1; 2], dilation: [1; 2], padding, output };
    Layer::Pool(Pool { window, divisors: vec![divisor as f64; output[0] * output[1]] })
}

pub(super) fn global_pool(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let (flow, input) = planes(tracer, node)?;
    slide(tracer, flow, pool([input.height, input.width], [0; 2], [1; 2], input.plane()))
}

/// Appends a layer whose output has `dims`, with its channels, rows and columns on `axes`.
fn append_along(
    tracer: &mut Tracer,
    flow: &Flow,
    layer: Layer,
    axes: [usize; 3],
    dims: Vec<usize>,
) -> Traced<Flow> {
    let mut permutation = [0, 1, 2];
    permutation.sort_by_key(|&role| axes[role]);
    let output = tracer.append(flow, layer, dims)?;
    let Shape { channels, height, width } = tracer.shape();
    let sizes = [channels, height, width];
    Ok(Flow { order: transposed_indices(&sizes, &permutation).collect(), ..output })
}

/// A mean or a sum over the rows, the columns or both is pooling.
pub(super) fn reduce(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let input = node.input(0)?;
    let before = input.dims()?;
    let reduced = match node.axes(1, before.len())?.filter(|axes| !axes.is_empty()) {
        Some(axes) => axes,
        None if node.flag("noop_with_empty_axes")? => Vec::new(),
        None => (0..before.len()).collect(),
    };
    let is_reduced = |axis: usize| reduced.contains(&axis);
    let kept: Vec<_> =
        (0..before.len()).map(|a| if is_reduced(a) { 1 } else { before[a] }).collect();
    let keeps_dims = node.int("keepdims")? != Some(0);
    let dims = (0..kept.len()).filter(|&a| keeps_dims || !is_reduced(a)).map(|a| kept[a]).collect();
    let Value::Flow(flow) = input else { return constants::reduce(node, &kept, dims) };
    if !matches!(node.operator(), "ReduceMean" | "ReduceSum") {
        return Err(operators::cure(node.operator()).into());
    }
    tracer.check_current(flow)?;
    if flow.batch() > 1 && is_reduced(0) {
        return Err(MIXES_IMAGES.into());
    }
    node.budget.spend(&flow.dims)?;
    let count = before.iter().product::<usize>() / kept.iter().product::<usize>();
    if count == 1 {
        return Ok(Value::Flow(flow.reshaped(dims)?));
    }
    let (shape, divisor) = (tracer.shape(), if node.operator() == "ReduceSum" { 1 } else { count });
    let is_flattened_plane = count == shape.plane() && before.last() == Some(&count);
    if is_flattened_plane && kept.last() == Some(&1) && flow.is_in_order() {
        let layer = pool([shape.height, shape.width], [0; 2], [1; 2], divisor);
        return Ok(Value::Flow(tracer.append(flow, layer, dims)?));
    }
    let keeps_channels = |axes: &[usize; 3]| shape.channels == 1 || !is_reduced(axes[0]);
    let Some(axes) = flow.image_axes(shape).find(keeps_channels) else {
        return Err("only means over rows and columns are supported; use a 1x1 convolution or a \
                    dense layer, and batch normalization in place of other kinds"
            .into());
    };
    let kernel = [axes[1], axes[2]].map(|axis| before[axis] / kept[axis]);
    let layer = pool(kernel, [0; 2], [shape.height / kernel[0], shape.width / kernel[1]], divisor);
    Ok(Value::Flow(append_along(tracer, flow, layer, axes, kept)?.reshaped(dims)?))
}

/// Padding is pooling with a window of one pixel, which a convolution after it then absorbs.
pub(super) fn pad(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let is_constant = node.text("mode")?.is_none_or(|mode| mode == "constant");
    let is_zero = match node.has_input(2) {
        true => node.constant(2)?.values.iter().all(|&value| value == 0.0),
        false => node.float("value")?.unwrap_or(0.0) == 0.0,
    };
    if !is_constant || !is_zero {
        tracer.complain(node, "only padding with zeros is supported; train with that");
    }
    let before = node.input(0)?.dims()?;
    let rank = before.len();
    let listed = node.required_list(1, "pads")?;
    let padded_axes = node.axes(3, rank)?.unwrap_or((0..rank).collect());
    if listed.len() != 2 * padded_axes.len() {
        return Err(malformed("its `pads` do not fit its input"));
    }
    if listed.iter().any(|&pad| pad < 0) {
        return Err("negative padding is not supported; crop the images beforehand".into());
    }
    let (mut near, mut dims) = (vec![0; rank], before.to_vec());
    for (at, &axis) in padded_axes.iter().enumerate() {
        near[axis] = listed[at] as usize;
        let far = listed[at + padded_axes.len()] as usize;
        dims[axis] = dims[axis].saturating_add(near[axis]).saturating_add(far);
    }
    checked_size(&dims)?;
    if dims == before {
        return node.input(0).cloned();
    }
    node.budget.spend(&dims)?;
    let Value::Flow(flow) = node.input(0)? else {
        return Ok(node.constant(0)?.padded(&near, dims).into());
    };
    tracer.check_current(flow)?;
    let is_spatial = |axes: &[usize; 3]| {
        (0..rank)
            .all(|axis| dims[axis] == flow.dims[axis] || (axis > 0 && axes[1..].contains(&axis)))
    };
    let Some(axes) = flow.image_axes(tracer.shape()).find(is_spatial) else {
        let is_padded = |axis: usize| dims[axis] != flow.dims[axis];
        return Err(match flow.dims[..] {
            [_, channels, height, width] if !is_padded(0) && !is_padded(1) => {
                tracer.mismatch(Shape { channels, height, width })
            }
            [_, height, width, channels] if !is_padded(0) && !is_padded(3) => {
                tracer.mismatch(Shape { channels, height, width })
            }
            [_, channels, width] if !is_padded(0) && !is_padded(1) => {
                tracer.mismatch(Shape { channels, height: 1, width })
            }
            _ => "only rows and columns can be padded; train without other padding".into(),
        });
    };
    let size = |axis: usize| if axis == 0 { 1 } else { dims[axis] };
    let layer = pool([1; 2], [near[axes[1]], near[axes[2]]], [size(axes[1]), size(axes[2])], 1);
    Ok(Value::Flow(append_along(tracer, flow, layer, axes, dims)?))
}
