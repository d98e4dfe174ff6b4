//! Operators that pick, repeat or reorder values by constant indices.

use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::{
    Tensor, broadcast, permuted, resolve, strides, to_sizes, transposed_indices, walk,
};
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;

/// Applies to the first input an operator that is written for constants.
pub(super) fn indexed(
    tracer: &mut Tracer,
    node: &Node,
    operator: impl FnOnce(&Tensor) -> Traced<Tensor>,
) -> Traced<Value> {
    match node.input(0)? {
        Value::Flow(flow) => Ok(tracer.rearrange(node, flow, operator)?.into()),
        _ => Ok(operator(node.constant(0)?)?.into()),
    }
}

fn take(
    node: &Node,
    from: &Tensor,
    axis: usize,
    indices: impl IntoIterator<Item = usize>,
) -> Traced<Tensor> {
    Ok(from.take(axis, &indices.into_iter().map(Some).collect::<Vec<_>>(), node.budget)?)
}

fn resolved(node: &Node, indices: &Tensor, count: usize) -> Traced<Vec<usize>> {
    node.budget.spend(&indices.dims)?;
    Ok(indices
        .values
        .iter()
        .map(|&index| resolve(index as i64, count))
        .collect::<Result<_, _>>()?)
}

pub(super) fn gather(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |from| {
        let (wanted, axis) =
            (node.constant(1)?, resolve(node.int("axis")?.unwrap_or(0), from.dims.len())?);
        let dims = [&from.dims[..axis], &wanted.dims, &from.dims[axis + 1..]].concat();
        checked_size(&dims)?;
        Ok(Tensor { dims, ..take(node, from, axis, resolved(node, wanted, from.dims[axis])?)? })
    })
}

/// scikit-learn's way to pick columns.
pub(super) fn array_feature_extractor(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |from| {
        let axis = resolve(-1, from.dims.len())?;
        take(node, from, axis, resolved(node, node.constant(1)?, from.dims[axis])?)
    })
}

pub(super) fn gather_elements(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |from| {
        let (wanted, axis) =
            (node.constant(1)?, resolve(node.int("axis")?.unwrap_or(0), from.dims.len())?);
        let fits = |at: usize| at == axis || wanted.dims[at] <= from.dims[at];
        if wanted.dims.len() != from.dims.len() || !(0..from.dims.len()).all(fits) {
            return Err(malformed("its indices do not fit its input"));
        }
        let mut steps = strides(&from.dims);
        let step = std::mem::take(&mut steps[axis]);
        let indices =
            walk(wanted.dims.clone(), steps).zip(resolved(node, wanted, from.dims[axis])?);
        Ok(from.pick(wanted.dims.clone(), indices.map(|(start, index)| start + index * step)))
    })
}

pub(super) fn gather_nd(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |from| {
        let wanted = node.constant(1)?;
        let (&depth, outer) = wanted.dims.split_last().unwrap_or((&0, &[]));
        if node.flag("batch_dims")? || !(1..=from.dims.len()).contains(&depth) {
            return Err("only indices without `batch_dims` are supported; use Gather".into());
        }
        let (dims, steps) = ([outer, &from.dims[depth..]].concat(), strides(&from.dims));
        let mut indices = Vec::with_capacity(node.budget.spend(&dims)?);
        for place in wanted.values.chunks(depth) {
            let offset =
                |axis: usize| Ok(resolve(place[axis] as i64, from.dims[axis])? * steps[axis]);
            let start = (0..depth).map(offset).sum::<Result<usize, String>>()?;
            indices.extend(start..start + steps[depth - 1]);
        }
        Ok(from.pick(dims, indices.into_iter()))
    })
}

/// As Python slices a list of `count` items. `step` is not zero.
pub(super) fn slice_indices(count: usize, start: i64, end: i64, step: i64) -> Vec<usize> {
    let count = count as i64;
    let (lowest, highest) = if step > 0 { (0, count) } else { (-1, count - 1) };
    let place = |index: i64| if index < 0 { index + count } else { index }.clamp(lowest, highest);
    let end = place(end);
    std::iter::successors(Some(place(start)), |index| index.checked_add(step))
        .take_while(|&index| if step > 0 { index < end } else { index > end })
        .map(|index| index as usize)
        .collect()
}

pub(super) fn slice(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |whole| {
        let (starts, ends) = (node.required_list(1, "starts")?, node.required_list(2, "ends")?);
        let axes = node.axes(3, whole.dims.len())?.unwrap_or((0..starts.len()).collect());
        let steps = node.list(4, "steps")?.unwrap_or(vec![1; starts.len()]);
        let is_consistent = [ends.len(), axes.len(), steps.len()] == [starts.len(); 3];
        if !is_consistent || starts.len() > whole.dims.len() || steps.contains(&0) {
            return Err(malformed("its bounds do not fit its input"));
        }
        node.budget.spend(&whole.dims)?;
        axes.iter().enumerate().try_fold(whole.clone(), |part, (at, &axis)| {
            let count = node.budget.spend(&[whole.dims[axis]])?;
            take(node, &part, axis, slice_indices(count, starts[at], ends[at], steps[at]))
        })
    })
}

pub(super) fn split(tracer: &mut Tracer, node: &Node) -> Traced<Vec<Value>> {
    let dims = node.input(0)?.dims()?;
    let axis = resolve(node.int("axis")?.unwrap_or(0), dims.len())?;
    let (count, parts) = (node.budget.spend(&[dims[axis]])?, node.proto.output.len());
    let sizes = match node.numbers(1)? {
        Some(sizes) => sizes.iter().map(|&size| size as i64).collect(),
        None => {
            node.ints("split")?.map_or(vec![count.div_ceil(parts) as i64; parts], <[_]>::to_vec)
        }
    };
    let stated_parts = node.int("num_outputs")?.unwrap_or(parts as i64);
    if sizes.len() != parts || stated_parts != parts as i64 || sizes.iter().any(|&size| size < 0) {
        return Err(malformed("its sizes do not fit its outputs"));
    }
    let mut remaining = 0..count;
    let part = |&size: &i64| {
        indexed(tracer, node, |whole| {
            take(node, whole, axis, remaining.by_ref().take(size as usize))
        })
    };
    sizes.iter().map(part).collect()
}

pub(super) fn expand(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |from| {
        let dims = broadcast(&from.dims, &to_sizes(&node.required_list(1, "shape")?)?)?;
        node.budget.spend(&dims)?;
        Ok(Tensor { values: from.spread(&dims).collect(), dims, data_type: from.data_type })
    })
}

pub(super) fn tile(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |from| {
        let repeats = to_sizes(&node.required_list(1, "repeats")?)?;
        if repeats.len() != from.dims.len() {
            return Err(malformed("its `repeats` do not fit its input"));
        }
        node.budget.spend(&from.dims)?;
        repeats.iter().zip(&from.dims).enumerate().try_fold(
            from.clone(),
            |tiled, (axis, (&times, &dim))| {
                take(node, &tiled, axis, (0..dim).cycle().take(node.budget.spend(&[times, dim])?))
            },
        )
    })
}

/// DepthToSpace, which is PyTorch's PixelShuffle, and SpaceToDepth.
pub(super) fn shuffle_pixels(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    indexed(tracer, node, |from| {
        let block = usize::try_from(node.int("blocksize")?.unwrap_or(0)).unwrap_or(0);
        let (area, misfit) =
            (checked_size(&[block, block])?, || malformed("its blocks do not fit its input"));
        let (&[n, c, h, w], 1..) = (&from.dims[..], block) else { return Err(misfit()) };
        let by_channel = node.text("mode")?.is_some_and(|mode| mode == "CRD");
        let (parts, permutation, dims) = match (node.operator(), by_channel) {
            ("DepthToSpace", false) => (
                [n, block, block, c / area, h, w],
                [0, 3, 4, 1, 5, 2],
                [n, c / area, h * block, w * block],
            ),
            ("DepthToSpace", true) => (
                [n, c / area, block, block, h, w],
                [0, 1, 4, 2, 5, 3],
                [n, c / area, h * block, w * block],
            ),
            (_, false) => (
                [n, c, h / block, block, w / block, block],
                [0, 3, 5, 1, 2, 4],
                [n, c * area, h / block, w / block],
            ),
            (_, true) => (
                [n, c, h / block, block, w / block, block],
                [0, 1, 3, 5, 2, 4],
                [n, c * area, h / block, w / block],
            ),
        };
        if node.budget.spend(&permuted(&parts, &permutation))? != from.values.len() {
            return Err(misfit());
        }
        Ok(from.pick(dims.into(), transposed_indices(&parts, &permutation)))
    })
}
