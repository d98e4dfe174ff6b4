//! Means, sums, maxima and norms over some axes.

use super::pointwise::apply;
use super::views::reshaped;
use crate::blueprint::Axis;
use crate::graph::{Function, MaxPool, Operator};
use crate::import::onnx::flow::Flow;
use crate::import::onnx::node::{Node, Refusal, Traced, Value};
use crate::import::onnx::proto::data_type::is_float;
use crate::import::onnx::tensor::{Tensor, spread_indices};
use crate::import::onnx::trace::Tracer;
use crate::linear::{LinearMap, Map};
use crate::sequential::algebra::MAX_DEGREE;
use crate::sequential::{Layer, Pool};
use crate::{Shape, chain};
use std::collections::HashMap;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reduction {
    Mean,
    Sum,
    Max,
    Product,
}

pub(super) fn reduce(tracer: &mut Tracer, node: &Node) -> Traced<Value> {
    let input = node.input(0)?.clone();
    let rank = input.dims()?.len();
    let axes = match node.axes(1, rank)?.filter(|axes| !axes.is_empty()) {
        Some(axes) => axes,
        None if node.flag("noop_with_empty_axes")? => Vec::new(),
        None => (0..rank).collect(),
    };
    let (terms, reduction) = match node.operator() {
        "ReduceMean" => (input, Reduction::Mean),
        "ReduceSum" => (input, Reduction::Sum),
        "ReduceMax" => (input, Reduction::Max),
        "ReduceProd" => (input, Reduction::Product),
        "ReduceMin" => {
            (apply(tracer, node, Function::Mul, &[input, (-1.0).into()])?, Reduction::Max)
        }
        "ReduceL1" => (apply(tracer, node, Function::Abs, &[input])?, Reduction::Sum),
        _ => (apply(tracer, node, Function::Mul, &[input.clone(), input])?, Reduction::Sum),
    };
    let result = match (reduce_axes(tracer, node, &terms, &axes, reduction)?, node.operator()) {
        (largest, "ReduceMin") => apply(tracer, node, Function::Mul, &[largest, (-1.0).into()])?,
        (squares, "ReduceL2") => apply(tracer, node, Function::Sqrt, &[squares])?,
        (result, _) => result,
    };
    let (kept, keeps_dims) = (result.dims()?, node.int("keepdims")? != Some(0));
    let dims = (0..rank).filter(|axis| keeps_dims || !axes.contains(axis)).map(|axis| kept[axis]);
    reshaped(node, &result, dims.collect())
}

/// The result keeps `axes`, with a size of one.
pub(super) fn reduce_axes(
    tracer: &mut Tracer,
    node: &Node,
    input: &Value,
    axes: &[usize],
    reduction: Reduction,
) -> Traced<Value> {
    node.budget.spend(input.dims()?)?;
    let kept = kept_dims(input.dims()?, axes);
    match input {
        Value::Constant(tensor) => {
            Ok(of_constant(tensor, node.budget.spend(&kept)?, kept, reduction).into())
        }
        Value::Flow(flow) => {
            let parts = parts(flow, axes)?;
            Ok(Flow { dims: kept, ..of_flow(tracer, node, flow, &parts, reduction)? }.into())
        }
        Value::Unknown => Err(Refusal::Upstream),
    }
}

fn kept_dims(dims: &[usize], axes: &[usize]) -> Vec<usize> {
    dims.iter().enumerate().map(|(axis, &dim)| if axes.contains(&axis) { 1 } else { dim }).collect()
}

/// For each position of the result, the elements of the flow's tensor that go into it.
pub(super) fn parts(flow: &Flow, axes: &[usize]) -> Traced<Vec<Vec<usize>>> {
    axes.iter().try_for_each(|&axis| flow.check_within_image(axis))?;
    let (dims, kept) = (flow.image_dims(), kept_dims(&flow.image_dims(), axes));
    let mut parts = vec![Vec::new(); kept.iter().product()];
    spread_indices(&kept, &dims)
        .zip(flow.order.iter())
        .for_each(|(part, &element)| parts[part].push(element));
    Ok(parts)
}

fn of_constant(tensor: &Tensor, size: usize, dims: Vec<usize>, reduction: Reduction) -> Tensor {
    let (start, function) = match reduction {
        Reduction::Mean | Reduction::Sum => (0.0, Function::Add),
        Reduction::Max => (f64::NEG_INFINITY, Function::Max),
        Reduction::Product => (1.0, Function::Mul),
    };
    let mut values = vec![start; size];
    let count =
        if reduction == Reduction::Mean { tensor.values.len() as f64 / size as f64 } else { 1.0 };
    for (part, &value) in spread_indices(&dims, &tensor.dims).zip(&tensor.values) {
        values[part] = function.apply([values[part], value / count, 0.0]);
    }
    if !is_float(tensor.data_type) {
        values.iter_mut().for_each(|value| *value = (*value * (1.0 + 1e-12)).trunc());
    }
    Tensor { dims, values, data_type: tensor.data_type }
}

/// Sets of channels, of rows and of columns, whose combinations are the parts.
struct Blocks {
    sets: [Vec<Vec<usize>>; 3],
    /// For each part, its element of the result.
    order: Vec<usize>,
}

impl Blocks {
    fn find(shape: Shape, parts: &[Vec<usize>]) -> Option<Self> {
        let mut part_of = vec![0; shape.size()];
        parts
            .iter()
            .enumerate()
            .for_each(|(part, elements)| elements.iter().for_each(|&at| part_of[at] = part));
        let (mut sets, mut set_of) = ([const { Vec::new() }; 3], [const { Vec::new() }; 3]);
        for (axis, step) in [shape.plane(), shape.width, 1].into_iter().enumerate() {
            let mut known = HashMap::new();
            for at in 0..shape.sizes()[axis] {
                let set = *known.entry(part_of[at * step]).or_insert(sets[axis].len());
                sets[axis].resize(known.len(), Vec::new());
                sets[axis][set].push(at);
                set_of[axis].push(set);
            }
        }
        let output = Shape::of([0, 1, 2].map(|axis| sets[axis].len()));
        let block = |element: usize| {
            output.element([0, 1, 2].map(|axis| set_of[axis][shape.place(element)[axis]]))
        };
        let order: Vec<_> = parts.iter().map(|part| block(part[0])).collect();
        let are_blocks =
            parts.iter().zip(&order).all(|(part, &own)| part.iter().all(|&at| block(at) == own));
        let mut sorted = order.clone();
        sorted.sort_unstable();
        (are_blocks && sorted.into_iter().eq(0..output.size())).then_some(Self { sets, order })
    }
}

/// scikit-learn's PolynomialFeatures multiplies a few columns so.
fn product(tracer: &mut Tracer, node: &Node, flow: &Flow, parts: &[Vec<usize>]) -> Traced<Flow> {
    if parts[0].len() > MAX_DEGREE {
        return Err(
            "a product of more than seven values is not supported; use a sum or a mean".into()
        );
    }
    let by_element = Flow { order: (0..flow.size()).collect(), ..tracer.settle(flow)? };
    let factor = |tracer: &mut Tracer, at: usize| {
        let layout = (Shape::vector(parts.len()), (0..parts.len()).collect());
        tracer.copy(node, &by_element, layout, parts.iter().map(|part| Some(part[at])))
    };
    (1..parts[0].len()).try_fold(factor(tracer, 0)?, |so_far, at| {
        let next = factor(tracer, at)?;
        tracer.apply(node, Operator::Product, &[&so_far, &next])
    })
}

fn of_flow(
    tracer: &mut Tracer,
    node: &Node,
    flow: &Flow,
    parts: &[Vec<usize>],
    reduction: Reduction,
) -> Traced<Flow> {
    let (input, count) = (tracer.shape(flow), parts[0].len());
    if count == 1 {
        return Ok(flow.clone());
    }
    if reduction == Reduction::Product {
        return product(tracer, node, flow, parts);
    }
    let keeps_channels = |blocks: &Blocks| blocks.sets[0].len() == input.channels;
    let blocks = Blocks::find(input, parts)
        .filter(|blocks| reduction != Reduction::Max || keeps_channels(blocks));
    let Some(Blocks { sets: [channels, rows, columns], order }) = blocks else {
        // Give each part a row of its own.
        let mut order = vec![0; flow.size()];
        parts.iter().flatten().enumerate().for_each(|(to, &from)| order[from] = to);
        let layout =
            (Shape::of([parts.len(), 1, count]), flow.order.iter().map(|&at| order[at]).collect());
        let rows = tracer.copy(node, flow, layout, (0..flow.size()).map(Some))?;
        let parts: Vec<_> =
            (0..parts.len()).map(|part| (part * count..(part + 1) * count).collect()).collect();
        return of_flow(tracer, node, &rows, &parts, reduction);
    };
    let output = Shape::of([channels.len(), rows.len(), columns.len()]);
    let divisor = if reduction == Reduction::Mean { count } else { 1 };
    let kernel = [rows[0].len(), columns[0].len()];
    let is_all_or_nothing = |sets: &[Vec<usize>]| sets.len() == 1 || sets[0].len() == 1;
    let operator =
        if reduction == Reduction::Max {
            Operator::MaxPool(MaxPool([rows, columns]))
        } else if output.channels == input.channels
            && is_all_or_nothing(&rows)
            && is_all_or_nothing(&columns)
        {
            chain::operator(
                Layer::Pool(Pool::sliding(kernel, [0; 2], [output.height, output.width], divisor)),
                input,
            )
        } else {
            let [channels, rows, columns] = [channels, rows, columns].map(|sets| {
                let links = sets.iter().enumerate().flat_map(|(to, set)| {
                    set.iter().zip(0..).map(move |(&from, tap)| [to, from, tap])
                });
                Axis::new(sets.iter().map(Vec::len).max().unwrap_or(1), links)
            });
            let weights = vec![1.0 / divisor as f64; rows.taps * columns.taps];
            let map = LinearMap { output, rows, columns, weights, ..LinearMap::identity(input) };
            Map::from(map.with_pairs(
                &channels.each_link().map(|[to, from, _]| [to, from]).collect::<Vec<_>>(),
            ))
            .into()
        };
    Ok(Flow { order: order.into(), ..tracer.apply(node, operator, &[flow])? })
}
