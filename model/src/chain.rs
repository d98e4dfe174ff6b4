//! Converts between a graph and a chain of layers.

use crate::Shape;
use crate::blueprint::{Axis, Channels};
use crate::graph::{self, Graph, LayerKind, Linear, Node, Operator};
use crate::limits::checked_size;
use crate::linear::LinearMap;
use crate::sequential::{Conv, Dense, Layer, Polynomial, Pool, Window};
use crate::values::Values;

/// Each `[output, input, tap]` of a window along the rows (0) or the columns (1).
pub(crate) fn window_links(
    window: &Window,
    axis: usize,
    input: Shape,
) -> impl Iterator<Item = [usize; 3]> {
    let size = input.sizes()[axis + 1];
    (0..window.output[axis]).flat_map(move |to| {
        (0..window.kernel[axis]).filter_map(move |tap| {
            let padded = to * window.stride[axis] + tap * window.dilation[axis];
            let from = padded.checked_sub(window.padding[axis]).filter(|&from| from < size)?;
            Some([to, from, tap])
        })
    })
}

/// The operator that computes `layer` on a tensor of the shape `input`.
pub(crate) fn operator(layer: Layer, input: Shape) -> Operator {
    let output = layer.output_shape(input);
    let (map, bias, kind) = match layer {
        Layer::Conv(Conv { window, groups, weights, bias }) => {
            let [rows, columns] = [0, 1]
                .map(|axis| Axis::new(window.kernel[axis], window_links(&window, axis, input)));
            let channels = Channels::Groups(groups);
            let map =
                LinearMap { input, output, channels, rows, columns, weights, is_fixed: false };
            (map, Some(Values(bias)), LayerKind::Conv(window))
        }
        Layer::Dense(Dense { weights, bias }) => {
            (LinearMap::dense(input, output, weights), Some(Values(bias)), LayerKind::Dense)
        }
        Layer::Pool(pool) => (pool_map(&pool, input), None, LayerKind::Pool(pool)),
        Layer::Polynomial(Polynomial { coefficients }) => {
            let compact = coefficients.iter().map(|values| Values::compact(values, input));
            return Operator::Polynomial(graph::Polynomial::new(compact.collect()));
        }
    };
    Operator::Linear(Linear { map: map.into(), bias, layer: Some(kind) })
}

/// Rows of outputs with the same divisors share their taps, and so do such columns.
fn pool_map(Pool { window, divisors }: &Pool, input: Shape) -> LinearMap {
    let [height, width] = window.output;
    let line = |axis: usize, at: usize| {
        let (start, step, count) = [(at * width, 1, width), (at, width, height)][axis];
        divisors[start..].iter().step_by(step).take(count)
    };
    let [(rows, first_rows), (columns, first_columns)] = [0, 1].map(|axis| {
        let (mut firsts, mut kinds) = (Vec::new(), Vec::new());
        for at in 0..window.output[axis] {
            let known = firsts.iter().position(|&first| line(axis, first).eq(line(axis, at)));
            kinds.push(known.unwrap_or(firsts.len()));
            firsts.extend(known.is_none().then_some(at));
        }
        let kernel = window.kernel[axis];
        let links = window_links(window, axis, input)
            .map(|[to, from, tap]| [to, from, kinds[to] * kernel + tap]);
        let of_tap: Vec<_> = firsts.iter().flat_map(|&first| vec![first; kernel]).collect();
        (Axis::new(of_tap.len(), links), of_tap)
    });
    let weights = first_rows.iter().flat_map(|row| {
        first_columns.iter().map(move |column| 1.0 / divisors[row * width + column])
    });
    let (output, weights) = (window.output_shape(input.channels), weights.collect());
    LinearMap { output, rows, columns, weights, ..LinearMap::identity(input) }
}

pub(crate) fn graph_of(input: Shape, layers: &[Layer]) -> Graph {
    let mut graph = Graph::new(input);
    for (tensor, layer) in layers.iter().enumerate() {
        graph.push(operator(layer.clone(), graph.shape(tensor)), &[tensor], &[]);
    }
    graph
}

/// The layer that the node at `index` is, if it reads the tensor just before it.
pub(crate) fn layer(graph: &Graph, index: usize) -> Option<Layer> {
    let Node { operator, shape, .. } =
        Some(&graph.nodes[index]).filter(|node| node.inputs == [index])?;
    let Linear { map, bias, layer } = match operator {
        Operator::Linear(linear) => linear,
        Operator::Polynomial(polynomial) => {
            let spread =
                |values: &Values| values.spread(if values.len() == 1 { 1 } else { shape.size() });
            let coefficients = polynomial.coefficients.iter().map(spread).collect();
            return Some(Layer::Polynomial(Polynomial { coefficients }));
        }
        _ => return None,
    };
    let bias = bias.as_ref().map_or(vec![0.0; shape.size()], |bias| bias.0.clone());
    Some(match (layer, map.linear()) {
        (Some(LayerKind::Pool(pool)), _) => Layer::Pool(pool.clone()),
        (Some(LayerKind::Dense), Some(map)) => {
            Layer::Dense(Dense { weights: map.weights.clone(), bias })
        }
        (
            &Some(LayerKind::Conv(window)),
            Some(map @ &LinearMap { channels: Channels::Groups(groups), .. }),
        ) => Layer::Conv(Conv { window, groups, weights: map.weights.clone(), bias }),
        // Scores that the file transposes.
        _ if index + 1 == graph.nodes.len() => {
            let inputs = graph.shape(index).size();
            let mut weights = vec![0.0; checked_size(&[shape.size(), inputs]).ok()?];
            for (row, source) in weights.chunks_mut(inputs).zip(map.as_gather()?.sources) {
                source.inspect(|&at| row[at as usize] = 1.0);
            }
            Layer::Dense(Dense { weights, bias })
        }
        _ => return None,
    })
}

/// The layers as the file has them, or why they form no chain.
pub(crate) fn layers(graph: &Graph) -> Result<Vec<Layer>, String> {
    let fault = |node: &Node| match node.operator {
        Operator::Activation(_) => format!(
            "{} is no polynomial of degree 7 or less; replace it with `volley approximate --model F \
             --images F --out F`, or use the fast schedule with --calibrate",
            node.name()
        ),
        _ => format!(
            "{} has no place in a plain sequence of convolutions, average pooling, dense layers and \
             polynomials; use the fast schedule",
            node.name()
        ),
    };
    let nodes = graph.nodes.iter().enumerate();
    nodes.map(|(index, node)| layer(graph, index).ok_or_else(|| fault(node))).collect()
}
