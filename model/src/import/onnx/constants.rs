//! Operators on constants alone, with which exporters compute shapes and pick out coefficients.

use super::node::{Node, Traced, Value, malformed};
use super::proto::data_type::{FLOAT, INT64};
use super::tensor::{Tensor, resolve, spread_indices, to_sizes};
use super::trace::Tracer;
use super::{initializer, views};

fn value_attribute(tracer: &Tracer, node: &Node) -> Traced<Option<Tensor>> {
    let read = |proto| initializer::read(proto, tracer.graph.folder, node.budget);
    Ok(node.tensor("value")?.map(read).transpose()?)
}

pub(super) fn constant(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let tensor = if let Some(tensor) = value_attribute(tracer, node)? {
        tensor
    } else if let Some(value) = node.float("value_float")? {
        Tensor::scalar(value)
    } else if let Some(value) = node.int("value_int")? {
        Tensor { data_type: INT64, ..Tensor::scalar(value as f64) }
    } else if let Some(values) = node.floats("value_floats")? {
        node.budget.spend(&[values.len()])?;
        Tensor::list(values.iter().map(|&value| value.into()).collect(), FLOAT)
    } else {
        let values = node.ints("value_ints")?.ok_or_else(|| malformed("it has no value"))?;
        node.budget.spend(&[values.len()])?;
        Tensor::list(values.iter().map(|&value| value as f64).collect(), INT64)
    };
    Ok(tensor.into())
}

pub(super) fn constant_of_shape(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let dims = to_sizes(&node.required_list(0, "shape")?)?;
    let filler = value_attribute(tracer, node)?.unwrap_or(Tensor::scalar(0.0));
    if filler.values.len() != 1 {
        return Err(malformed("its value is not one number"));
    }
    let size = node.budget.spend(&dims)?;
    Ok(filler.pick(dims, std::iter::repeat_n(0, size)).into())
}

pub(super) fn shape(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let dims = node.input(0)?.dims()?;
    let (start, end) = (node.int("start")?.unwrap_or(0), node.int("end")?.unwrap_or(i64::MAX));
    let axes = slice_indices(dims.len(), start, end, 1);
    Ok(Tensor::list(axes.iter().map(|&axis| dims[axis] as f64).collect(), INT64).into())
}

pub(super) fn size(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let size: usize = node.input(0)?.dims()?.iter().product();
    Ok(Tensor { data_type: INT64, ..Tensor::scalar(size as f64) }.into())
}

pub(super) fn range(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let scalar = |index| match node.constant(index)?.values[..] {
        [value] => Ok(value),
        _ => Err(malformed("its bounds are not single numbers")),
    };
    let (start, end, step) = (scalar(0)?, scalar(1)?, scalar(2)?);
    let count = node.budget.spend(&[((end - start) / step).ceil() as usize])?;
    let values = (0..count).map(|index| start + index as f64 * step).collect();
    Ok(Tensor::list(values, node.constant(0)?.data_type).into())
}

/// The entries at `indices` along one axis, which the axes `new_dims` replace.
fn take(
    node: &Node,
    from: &Tensor,
    axis: usize,
    indices: &[usize],
    new_dims: &[usize],
) -> Traced<Tensor> {
    let (before, after) = (&from.dims[..axis], &from.dims[axis + 1..]);
    let dims = [before, new_dims, after].concat();
    let size = node.budget.spend(&dims)?;
    let inner: usize = after.iter().product();
    let source = |position: usize| {
        let (outer, entry) = (position / inner / indices.len(), position / inner % indices.len());
        (outer * from.dims[axis] + indices[entry]) * inner + position % inner
    };
    Ok(from.pick(dims, (0..size).map(source)))
}

pub(super) fn gather(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let (dims, wanted) = (node.input(0)?.dims()?, node.constant(1)?);
    let axis = resolve(node.int("axis")?.unwrap_or(0), dims.len())?;
    // `scores[:, 0]` on a lone score only drops an axis.
    if axis > 0 && dims[axis] == 1 && matches!(wanted.values[..], [0.0 | -1.0]) {
        return views::with_dims(node, [&dims[..axis], &wanted.dims, &dims[axis + 1..]].concat());
    }
    let tensor = node.constant(0)?;
    node.budget.spend(&wanted.dims)?;
    let indices = wanted.values.iter().map(|&index| resolve(index as i64, tensor.dims[axis]));
    Ok(take(node, tensor, axis, &indices.collect::<Result<Vec<_>, _>>()?, &wanted.dims)?.into())
}

/// As Python slices a list of `count` items. `step` is not zero.
fn slice_indices(count: usize, start: i64, end: i64, step: i64) -> Vec<usize> {
    let count = count as i64;
    let (lowest, highest) = if step > 0 { (0, count) } else { (-1, count - 1) };
    let place = |index: i64| if index < 0 { index + count } else { index }.clamp(lowest, highest);
    let end = place(end);
    std::iter::successors(Some(place(start)), |index| index.checked_add(step))
        .take_while(|&index| if step > 0 { index < end } else { index > end })
        .map(|index| index as usize)
        .collect()
}

pub(super) fn slice(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let whole = node.constant(0)?;
    let (starts, ends) = (node.required_list(1, "starts")?, node.required_list(2, "ends")?);
    let axes = node.axes(3, whole.dims.len())?.unwrap_or((0..starts.len()).collect());
    let steps = node.list(4, "steps")?.unwrap_or(vec![1; starts.len()]);
    let is_consistent = [ends.len(), axes.len(), steps.len()] == [starts.len(); 3];
    if !is_consistent || starts.len() > whole.dims.len() || steps.contains(&0) {
        return Err(malformed("its bounds do not fit its input"));
    }
    let mut part = None;
    for (at, &axis) in axes.iter().enumerate() {
        let count = node.budget.spend(&[whole.dims[axis]])?;
        let indices = slice_indices(count, starts[at], ends[at], steps[at]);
        part = Some(take(node, part.as_ref().unwrap_or(whole), axis, &indices, &[indices.len()])?);
    }
    part.map_or(node.input(0).cloned(), |part| Ok(part.into()))
}

pub(super) fn split(node: &Node) -> Traced<Vec<Value>> {
    let whole = node.constant(0)?;
    let axis = resolve(node.int("axis")?.unwrap_or(0), whole.dims.len())?;
    let (count, parts) = (node.budget.spend(&[whole.dims[axis]])?, node.proto.output.len());
    let sizes = node.list(1, "split")?.unwrap_or(vec![count.div_ceil(parts) as i64; parts]);
    let stated_parts = node.int("num_outputs")?.unwrap_or(parts as i64);
    if sizes.len() != parts || stated_parts != parts as i64 || sizes.iter().any(|&size| size < 0) {
        return Err(malformed("its sizes do not fit its outputs"));
    }
    let mut remaining = 0..count;
    let part = |&size: &i64| {
        let indices: Vec<_> = remaining.by_ref().take(size as usize).collect();
        Ok(take(node, whole, axis, &indices, &[indices.len()])?.into())
    };
    sizes.iter().map(part).collect()
}

pub(super) fn concat(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let first = node.constant(0)?;
    let parts = (0..node.inputs.len()).map(|at| node.constant(at)).collect::<Traced<Vec<_>>>()?;
    let axis = node.int("axis")?.ok_or_else(|| malformed("it has no axis"))?;
    let axis = resolve(axis, first.dims.len())?;
    let (before, after) = (&first.dims[..axis], &first.dims[axis + 1..]);
    let fits = |part: &&Tensor| {
        part.dims.len() == first.dims.len()
            && part.dims.starts_with(before)
            && part.dims.ends_with(after)
    };
    if !parts.iter().all(fits) {
        return Err(malformed("its inputs' shapes differ"));
    }
    let dims = [before, &[parts.iter().map(|part| part.dims[axis]).sum()], after].concat();
    let mut values = Vec::with_capacity(node.budget.spend(&dims)?);
    let blocks: usize = before.iter().product();
    node.budget.spend(&[blocks, parts.len()])?;
    for block in 0..blocks {
        for part in &parts {
            let length = part.values.len() / blocks;
            values.extend(&part.values[block * length..][..length]);
        }
    }
    Ok(Tensor { dims, values, data_type: first.data_type }.into())
}

/// `kept` is the input's shape with ones on the reduced axes, and `dims` is the result's.
pub(super) fn reduce(node: &Node, kept: &[usize], dims: Vec<usize>) -> Traced<Value> {
    let tensor = node.constant(0)?;
    node.budget.spend(&tensor.dims)?;
    let start = if node.operator() == "ReduceProd" { 1.0 } else { 0.0 };
    let mut values = vec![start; node.budget.spend(kept)?];
    let count = tensor.values.len() as f64 / values.len() as f64;
    for (group, &value) in spread_indices(kept, &tensor.dims).zip(&tensor.values) {
        values[group] = match node.operator() {
            "ReduceProd" => values[group] * value,
            "ReduceL2" => f64::hypot(values[group], value),
            "ReduceMean" => values[group] + value / count,
            _ => values[group] + value,
        };
    }
    Ok(Tensor { dims, values, data_type: tensor.data_type }.into())
}
