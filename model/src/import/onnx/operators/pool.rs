//! Average and max pooling.

use super::conv::{planes, slide};
use super::geometry::Geometry;
use super::reduce::{Reduction, reduce_axes};
use crate::graph::{MaxPool, Operator};
use crate::import::onnx::node::{Node, Traced, Value, malformed};
use crate::import::onnx::tensor::{Tensor, to_sizes};
use crate::import::onnx::trace::Tracer;
use crate::sequential::{Layer, Pool};
use crate::{Shape, chain};

pub(super) fn average_pool(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    if let Value::Constant(tensor) = node.input(0)? {
        return pool_constant(node, tensor);
    }
    let (flow, input) = planes(tracer, node)?;
    let pool = read_pool(node, input, flow.dims.len())?;
    slide(tracer, node, &flow, chain::operator(Layer::Pool(pool), input))
}

pub(super) fn max_pool(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let (flow, input) = planes(tracer, node)?;
    let window = read_pool(node, input, flow.dims.len())?.window;
    let windows = [0, 1].map(|axis| {
        let mut windows = vec![Vec::new(); window.output[axis]];
        chain::window_links(&window, axis, input).for_each(|[to, from, _]| windows[to].push(from));
        windows
    });
    slide(tracer, node, &flow, Operator::MaxPool(MaxPool(windows)))
}

/// GlobalAveragePool and GlobalMaxPool.
pub(super) fn global_pool(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let (flow, input) = planes(tracer, node)?;
    if node.operator() == "GlobalMaxPool" {
        let axes: Vec<_> = (2..flow.dims.len()).collect();
        return reduce_axes(tracer, node, &flow.into(), &axes, Reduction::Max);
    }
    let pool = Pool::sliding([input.height, input.width], [0; 2], [1; 2], input.plane());
    slide(tracer, node, &flow, chain::operator(Layer::Pool(pool), input))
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
