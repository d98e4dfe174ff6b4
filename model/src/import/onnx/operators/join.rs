//! Pointwise operators on two different tensors: skip connections, gates and the like.

use super::pointwise::apply;
use crate::graph::Function::{self, Add, Div, Max, Min, Mul, Sub};
use crate::graph::Operator;
use crate::import::onnx::flow::{Flow, MIXES_IMAGES, likely_shape};
use crate::import::onnx::node::{Node, Traced, Value};
use crate::import::onnx::tensor::spread_indices;
use crate::import::onnx::trace::Tracer;

/// `function` of two flows, which broadcast to `dims`.
pub(super) fn join(
    tracer: &mut Tracer,
    node: &Node,
    function: Function,
    [a, b]: [&Flow; 2],
    dims: &[usize],
) -> Traced<Value> {
    let mut step = |function, operands: [Value; 2]| apply(tracer, node, function, &operands);
    let (left, right) = (Value::from(a.clone()), Value::from(b.clone()));
    let operator = match function {
        Add => Operator::Sum,
        Mul => Operator::Product,
        Sub => {
            let negated = step(Mul, [right, (-1.0).into()])?;
            return step(Add, [left, negated]);
        }
        Div => {
            let inverse = step(Div, [1.0.into(), right])?;
            return step(Mul, [left, inverse]);
        }
        Max | Min => {
            let difference = step(Sub, [left.clone(), right.clone()])?;
            let excess = step(Max, [difference, 0.0.into()])?;
            return if function == Max {
                step(Add, [right, excess])
            } else {
                step(Sub, [left, excess])
            };
        }
        _ => {
            return Err("of two different tensors, only the sum, difference, product, quotient, \
                        maximum and minimum are supported; spell it with those"
                .into());
        }
    };
    // The larger sets the layout, or else the one that lies as a convolution would want it.
    let rank = |flow: &Flow| {
        (flow.size(), flow.is_in_order() && tracer.shape(flow) == likely_shape(&flow.image_dims()))
    };
    let (model, other) = if rank(b) > rank(a) { (b, a) } else { (a, b) };
    let model = stretched(tracer, node, model, dims, None)?;
    let other = stretched(tracer, node, other, dims, Some(&model))?;
    Ok(tracer.apply(node, operator, &[&model, &other])?.into())
}

/// `flow`, repeated to fill `dims`, and laid out like `model` if there is one.
pub(super) fn stretched(
    tracer: &mut Tracer,
    node: &Node,
    flow: &Flow,
    dims: &[usize],
    model: Option<&Flow>,
) -> Traced<Flow> {
    let flow =
        flow.reshaped([vec![1; dims.len() - flow.dims.len()], flow.dims.clone()].concat())?;
    let (own, mut wanted) = (flow.image_dims(), dims.to_vec());
    wanted.iter_mut().skip(flow.batch_axis).take(1).for_each(|dim| *dim /= flow.batch());
    let layout = match model {
        Some(model) if model.batch_axis != flow.batch_axis => return Err(MIXES_IMAGES.into()),
        Some(model) => (tracer.shape(model), model.order.clone()),
        None if own == wanted => return Ok(flow),
        None => tracer.layout_like(&flow, &wanted),
    };
    let copied = tracer.copy(node, &flow, layout, spread_indices(&own, &wanted).map(Some))?;
    Ok(Flow { dims: dims.to_vec(), ..copied })
}
