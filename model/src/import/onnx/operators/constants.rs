//! Operators on constants alone, with which exporters compute shapes and pick out coefficients.

use super::indexing::slice_indices;
use crate::import::onnx::initializer;
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::proto::data_type::{FLOAT, INT64};
use crate::import::onnx::tensor::{Tensor, to_sizes};
use crate::import::onnx::trace::Tracer;

fn value_attribute(tracer: &Tracer, node: &Node) -> Traced<Option<Tensor>> {
    let read = |proto| initializer::read(proto, tracer.folder, node.budget);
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
