//! Concat: the sum of its inputs, each amid zeros.

use super::pointwise::apply;
use crate::graph::Function;
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::{Tensor, resolve};
use crate::import::onnx::trace::Tracer;

pub(super) fn concat(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let parts = (0..node.inputs.len()).map(|at| node.input(at)).collect::<Traced<Vec<_>>>()?;
    let first = node.input(0)?.dims()?;
    let axis = resolve(node.int("axis")?.ok_or_else(|| malformed("it has no axis"))?, first.len())?;
    let (mut dims, mut starts) = (first.to_vec(), Vec::new());
    dims[axis] = 0;
    for part in &parts {
        let own = part.dims()?;
        if own.len() != first.len()
            || !own.starts_with(&first[..axis])
            || !own.ends_with(&first[axis + 1..])
        {
            return Err(malformed("its inputs' shapes differ"));
        }
        starts.push(dims[axis]);
        dims[axis] += own[axis];
    }
    let values = vec![0.0; node.budget.spend(&dims)?];
    let mut constants = Tensor { dims: dims.clone(), values, data_type: parts[0].data_type()? };
    let (mut placed, mut has_constants) = (Vec::new(), false);
    for (part, start) in parts.into_iter().zip(starts) {
        let near: Vec<_> = (0..dims.len()).map(|at| if at == axis { start } else { 0 }).collect();
        match part {
            Value::Flow(flow) => {
                node.budget.spend(&dims)?;
                placed.push(Value::Flow(
                    tracer.rearrange(node, flow, |own| Ok(own.padded(&near, dims.clone())))?,
                ));
            }
            Value::Constant(tensor) => {
                node.budget.spend(&tensor.dims)?;
                constants.paste(tensor, &near);
                has_constants = true;
            }
            Value::Unknown => {}
        }
    }
    placed.extend(has_constants.then(|| constants.into()));
    let first = placed.remove(0);
    placed.into_iter().try_fold(first, |sum, part| apply(tracer, node, Function::Add, &[sum, part]))
}
