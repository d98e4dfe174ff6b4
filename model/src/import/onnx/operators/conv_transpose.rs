//! ConvTranspose: each input pixel adds a kernel to the output.

use super::conv::{bias, planes, slide};
use crate::Shape;
use crate::blueprint::{Axis, Channels};
use crate::graph::{Linear, Operator};
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::{to_sizes, transposed_indices};
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;
use crate::linear::LinearMap;
use crate::values::Values;

pub(super) fn conv_transpose(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let (flow, input) = planes(tracer, node)?;
    let (weights, groups) =
        (node.constant(1)?, usize::try_from(node.int("group")?.unwrap_or(1)).unwrap_or(0));
    let fits = weights.dims.len() == flow.dims.len()
        && !weights.values.is_empty()
        && weights.dims[0] == input.channels
        && input.channels.is_multiple_of(groups)
        && node
            .ints("kernel_shape")?
            .map(to_sizes)
            .transpose()?
            .is_none_or(|stated| stated == weights.dims[2..]);
    if !fits {
        return Err(malformed(format!(
            "its weights {:?} do not fit its attributes and its input of {input}",
            weights.dims
        )));
    }
    let (per_group, kernel) = (weights.dims[1], &weights.dims[2..]);
    let (height, rows) = if kernel.len() == 2 {
        wiring(node, kernel, 0, input.height)?
    } else {
        (1, Axis::identity(1))
    };
    let (width, columns) = wiring(node, kernel, kernel.len() - 1, input.width)?;
    let output = Shape { channels: groups * per_group, height, width };
    checked_size(&output.sizes())?;
    node.budget.spend(&weights.dims)?;
    let by_input = [groups, input.channels / groups, per_group, rows.taps * columns.taps];
    let weights =
        transposed_indices(&by_input, &[0, 2, 1, 3]).map(|at| weights.values[at]).collect();
    let map = LinearMap {
        input,
        output,
        channels: Channels::Groups(groups),
        rows,
        columns,
        weights,
        is_fixed: false,
    };
    let bias = Some(Values(bias(node, output.channels)?));
    slide(tracer, node, &flow, Operator::Linear(Linear { map: map.into(), bias, layer: None }))
}

/// The size of the output and the wiring along one spatial axis, which has `size` inputs.
fn wiring(node: &Node, kernel: &[usize], axis: usize, size: usize) -> Traced<(usize, Axis)> {
    let (rank, taps) = (kernel.len(), kernel[axis]);
    let attribute = |name: &str, count: usize, index: usize, least: usize| -> Traced<Option<i64>> {
        let Some(sizes) = node.ints(name)?.map(to_sizes).transpose()? else { return Ok(None) };
        if sizes.len() != count || sizes[index] < least {
            return Err(malformed(format!("its `{name}` cannot be {sizes:?}")));
        }
        Ok(Some(checked_size(&sizes[index..=index])? as i64))
    };
    let stride = attribute("strides", rank, axis, 1)?.unwrap_or(1);
    let dilation = attribute("dilations", rank, axis, 1)?.unwrap_or(1);
    let extra = attribute("output_padding", rank, axis, 0)?.unwrap_or(0);
    let full = stride * (size as i64 - 1) + extra + (taps as i64 - 1) * dilation + 1;
    let auto_pad = node.text("auto_pad")?.unwrap_or_default();
    let wanted = match auto_pad.as_str() {
        "" | "NOTSET" | "VALID" => None,
        "SAME_UPPER" | "SAME_LOWER" => Some(full.min(size as i64 * stride)),
        other => return Err(malformed(format!("`auto_pad` cannot be `{other}`"))),
    };
    let (near, outputs) = match attribute("output_shape", rank, axis, 1)?.or(wanted) {
        Some(outputs) => {
            (((full - outputs).max(0) + i64::from(auto_pad != "SAME_UPPER")) / 2, outputs)
        }
        None => {
            let near = attribute("pads", 2 * rank, axis, 0)?.unwrap_or(0);
            (near, full - near - attribute("pads", 2 * rank, rank + axis, 0)?.unwrap_or(0))
        }
    };
    if outputs < 1 {
        return Err(malformed("its padding leaves no output"));
    }
    let link = |index: usize| {
        let (from, tap) = (index / taps, index % taps);
        let to = from as i64 * stride + tap as i64 * dilation - near;
        (0..outputs).contains(&to).then_some([to as usize, from, tap])
    };
    Ok((
        checked_size(&[outputs as usize])?,
        Axis::new(taps, (0..node.budget.spend(&[size, taps])?).filter_map(link)),
    ))
}
