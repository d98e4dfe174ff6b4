//! Operators that rearrange or relabel values without computing anything.

use super::pointwise::apply;
use crate::graph::Function;
use crate::import::onnx::flow::Flow;
use crate::import::onnx::node::{Node, Refusal, Traced, Value, distinct_axes, malformed};
use crate::import::onnx::proto::data_type::{BOOL, INT32, INT64, is_float};
use crate::import::onnx::tensor::{Tensor, permuted, resolve, to_sizes, transposed_indices};
use crate::import::onnx::trace::Tracer;
use crate::limits::checked_size;

/// The first input under other axes.
pub(super) fn with_dims(node: &Node, dims: Vec<usize>) -> Traced<Value> {
    reshaped(node, node.input(0)?, dims)
}

pub(super) fn reshaped(node: &Node, input: &Value, dims: Vec<usize>) -> Traced<Value> {
    let before = input.dims()?;
    if checked_size(&dims)? != before.iter().product::<usize>() {
        return Err(format!(
            "it cannot make the shape {dims:?} of {before:?}; if the network fixes a batch size, \
             export it with that size"
        )
        .into());
    }
    match input {
        Value::Flow(flow) => Ok(Value::Flow(flow.reshaped(dims)?)),
        Value::Constant(tensor) => {
            let size = node.budget.spend(&dims)?;
            Ok(tensor.pick(dims, 0..size).into())
        }
        Value::Unknown => Err(Refusal::Upstream),
    }
}

pub(super) fn flatten(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let dims = node.input(0)?.dims()?;
    let axis = match node.int("axis")?.unwrap_or(1) {
        end if end == dims.len() as i64 => dims.len(),
        axis => resolve(axis, dims.len())?,
    };
    with_dims(node, vec![dims[..axis].iter().product(), dims[axis..].iter().product()])
}

pub(super) fn reshape(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let before = node.input(0)?.dims()?;
    let mut wanted = node.required_list(1, "shape")?;
    if !node.flag("allowzero")? {
        for (wanted, &dim) in wanted.iter_mut().zip(before).filter(|(wanted, _)| **wanted == 0) {
            *wanted = dim as i64;
        }
    }
    if let Some(free) = wanted.iter().position(|&dim| dim == -1) {
        wanted[free] = 1;
        let others = checked_size(&to_sizes(&wanted)?)?.max(1);
        wanted[free] = (before.iter().product::<usize>() / others) as i64;
    }
    with_dims(node, to_sizes(&wanted)?)
}

pub(super) fn squeeze(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let dims = node.input(0)?.dims()?;
    let axes = node.axes(1, dims.len())?.filter(|axes| !axes.is_empty());
    let is_kept = |&axis: &usize| axes.as_ref().map_or(dims[axis] != 1, |all| !all.contains(&axis));
    with_dims(node, (0..dims.len()).filter(is_kept).map(|axis| dims[axis]).collect())
}

pub(super) fn unsqueeze(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let mut dims = node.input(0)?.dims()?.to_vec();
    let listed = node.required_list(1, "axes")?;
    let mut axes = distinct_axes(&listed, dims.len() + listed.len())?;
    axes.sort_unstable();
    for axis in axes {
        dims.insert(axis, 1);
    }
    with_dims(node, dims)
}

pub(super) fn transpose(_: &mut Tracer, node: &Node) -> Traced<Value> {
    let input = node.input(0)?;
    let dims = input.dims()?;
    let permutation = match node.ints("perm")? {
        Some(listed) if listed.len() == dims.len() => distinct_axes(listed, dims.len())?,
        Some(_) => return Err(malformed("its `perm` does not fit its input")),
        None => (0..dims.len()).rev().collect(),
    };
    if let Value::Flow(flow) = input {
        node.budget.spend(&[flow.size()])?;
        return Ok(Value::Flow(flow.transposed(&permutation)));
    }
    node.budget.spend(dims)?;
    let indices = transposed_indices(dims, &permutation);
    Ok(node.constant(0)?.pick(permuted(dims, &permutation), indices).into())
}

pub(super) fn dropout(_: &mut Tracer, node: &Node) -> Traced<Value> {
    if node.has_input(2) && node.constant(2)?.values != [0.0] {
        return Err("it is in training mode; call model.eval() before exporting".into());
    }
    node.input(0).cloned()
}

/// A cast between floating-point types changes nothing, since all are computed in double.
pub(super) fn cast(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let data_type = match node.int("to")? {
        Some(to) => i32::try_from(to).unwrap_or_default(),
        None => node.input(1)?.data_type()?,
    };
    let input = node.input(0)?;
    let convert: fn(f64) -> f64 = match (input, data_type) {
        (Value::Unknown, _) => return Err(Refusal::Upstream),
        (_, same) if same == input.data_type()? => return Ok(input.clone()),
        (Value::Flow(flow), _) if is_float(data_type) => {
            return Ok(Value::Flow(Flow { data_type, ..flow.clone() }));
        }
        (Value::Flow(flow), INT32 | INT64) if flow.data_type == BOOL => return Ok(input.clone()),
        (Value::Flow(_), BOOL) => {
            let size = apply(tracer, node, Function::Abs, std::slice::from_ref(input))?;
            return apply(tracer, node, Function::Greater, &[size, 0.0.into()]);
        }
        (Value::Constant(_), _) if is_float(data_type) => |value| value,
        (Value::Constant(_), INT32 | INT64) => f64::trunc,
        (Value::Constant(_), BOOL) => |value| (value != 0.0).into(),
        _ => return Err("it rounds to a narrower type; keep the network in floating point".into()),
    };
    let tensor = node.constant(0)?;
    node.budget.spend(&tensor.dims)?;
    let values = tensor.values.iter().map(|&value| convert(value)).collect();
    Ok(Tensor { dims: tensor.dims.clone(), values, data_type }.into())
}
