//! Pad: with a constant, by reflection, by repeating the edge or by wrapping around.

use super::indexing::indexed;
use super::pointwise::apply;
use crate::graph::Function;
use crate::import::onnx::flow::{Flow, Frame};
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::Tensor;
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;
use crate::sequential::{Layer, Pool};
use crate::{Shape, chain};

pub(super) fn pad(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let input = node.input(0)?;
    let (before, listed) = (input.dims()?, node.required_list(1, "pads")?);
    let axes = node.axes(3, before.len())?.unwrap_or((0..before.len()).collect());
    if listed.len() != 2 * axes.len() {
        return Err(malformed("its `pads` do not fit its input"));
    }
    if listed.iter().all(|&pad| pad == 0) {
        return Ok(input.clone());
    }
    let mode = node.text("mode")?.unwrap_or("constant".into());
    let filler = node
        .numbers(2)?
        .map(|values| values[0])
        .or(node.float("value")?)
        .filter(|&value| value != 0.0 && mode == "constant");
    let (mut near, mut dims, mut sources) = (vec![0; before.len()], before.to_vec(), Vec::new());
    for (at, &axis) in
        axes.iter().enumerate().filter(|(at, _)| listed[*at] != 0 || listed[at + axes.len()] != 0)
    {
        let indices = indices(node, &mode, before[axis], [listed[at], listed[at + axes.len()]])?;
        (near[axis], dims[axis]) = (listed[at].max(0) as usize, indices.len());
        sources.push((axis, indices));
    }
    checked_size(&dims)?;
    if let Value::Flow(flow) = input
        && (mode == "constant" && filler.is_none() && listed.iter().all(|&pad| pad >= 0))
        && let Some(padded) = around_planes(tracer, node, flow, &near, &dims)?
    {
        return Ok(padded.into());
    }
    let padded = |tensor: &Tensor| -> Traced<Tensor> {
        node.budget.spend(&tensor.dims)?;
        Ok(sources.iter().try_fold(tensor.clone(), |so_far, (axis, indices)| {
            so_far.take(*axis, indices, node.budget)
        })?)
    };
    let result = indexed(tracer, node, padded)?;
    let Some(filler) = filler else { return Ok(result) };
    let ones = Tensor {
        dims: before.to_vec(),
        values: vec![1.0; node.budget.spend(before)?],
        ..Tensor::scalar(0.0)
    };
    let mut border = padded(&ones)?;
    border.values.iter_mut().for_each(|value| *value = if *value == 0.0 { filler } else { 0.0 });
    apply(tracer, node, Function::Add, &[result, border.into()])
}

/// For each position along a padded axis of `size`, the one that it copies. Negative pads crop.
fn indices(node: &Node, mode: &str, size: usize, pads: [i64; 2]) -> Traced<Vec<Option<usize>>> {
    let [near, far] = [
        checked_size(&[pads[0].unsigned_abs() as usize])?,
        checked_size(&[pads[1].unsigned_abs() as usize])?,
    ];
    let first = if pads[0] < 0 { near } else { 0 };
    let kept = size.saturating_sub(first + if pads[1] < 0 { far } else { 0 }) as i64;
    if kept == 0 {
        return Err(malformed("it leaves nothing to pad"));
    }
    let place = |at: i64| match mode {
        "constant" => Ok((0..kept).contains(&at).then_some(at)),
        "edge" => Ok(Some(at.clamp(0, kept - 1))),
        "wrap" => Ok(Some(at.rem_euclid(kept))),
        "reflect" => Ok(Some(kept - 1 - (at.rem_euclid((2 * kept - 2).max(1)) - (kept - 1)).abs())),
        other => Err(malformed(format!("`mode` cannot be `{other}`"))),
    };
    node.budget.spend(&[size + near + far])?;
    (-pads[0].max(0)..kept + pads[1].max(0))
        .map(|at| Ok(place(at)?.map(|at| first + at as usize)))
        .collect()
}

/// Zeros around the rows and columns are pooling with a window of one pixel, which is a layer that
/// a chain can hold.
fn around_planes(
    tracer: &mut Tracer,
    node: &Node,
    flow: &Flow,
    near: &[usize],
    dims: &[usize],
) -> Traced<Option<Flow>> {
    let (shape, is_padded) = (tracer.shape(flow), |axis: usize| dims[axis] != flow.dims[axis]);
    if is_padded(0) || flow.batch_axis != 0 {
        return Ok(None);
    }
    let is_spatial =
        |frame: &Frame| (0..dims.len()).all(|axis| !is_padded(axis) || frame.role(axis) > Some(0));
    let Some(frame) = flow.frames(shape).find(is_spatial) else {
        match flow.dims[..] {
            [_, channels, height, width] if !is_padded(1) => {
                tracer.note_mismatch(flow, Shape { channels, height, width })
            }
            [_, height, width, channels] if !is_padded(3) => {
                tracer.note_mismatch(flow, Shape { channels, height, width })
            }
            [_, channels, width] if !is_padded(1) => {
                tracer.note_mismatch(flow, Shape { channels, height: 1, width })
            }
            _ => {}
        }
        return Ok(None);
    };
    let (output, order) = frame.layout(&[&flow.image_dims()[..1], &dims[1..]].concat());
    let padding = [1, 2].map(|role| frame.0[role].map_or(0, |axis| near[axis]));
    let pool = Pool::sliding([1; 2], padding, [output.height, output.width], 1);
    let padded = tracer.apply(node, chain::operator(Layer::Pool(pool), shape), &[flow])?;
    Ok(Some(Flow { dims: dims.to_vec(), order: order.collect(), ..padded }))
}
