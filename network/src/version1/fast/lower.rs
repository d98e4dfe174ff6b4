//! Rewrites a model as blocks: a linear map between window sums, then an activation.
//!
//! Normalizations, pooling divisors and the constants of activations cost nothing afterwards: they
//! are part of a neighbouring map or bias.

use crate::version1::layout::WIDEST_ROW;
use crate::{Error, Result, Shape};
use serde::{Deserialize, Serialize};
use volley_model::sequential::{Conv, Dense, Layer, Polynomial, Pool, Sequential, Window};

/// The most weights of a dense layer that lowering writes out.
const LARGEST_MATRIX: usize = 1 << 27;

/// A block's architecture: all that is public about it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Architecture {
    pub sums_before: Vec<Window>,
    /// What the map reads.
    pub input: Shape,
    pub map: Map,
    pub sums_after: Vec<Window>,
    /// Of the activation, or one if there is none.
    pub degree: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Map {
    Conv { window: Window, kernels: usize, groups: usize },
    Dense { outputs: usize },
}

impl Architecture {
    pub fn mapped(&self) -> Shape {
        match self.map {
            Map::Conv { window, kernels, .. } => window.output_shape(kernels),
            Map::Dense { outputs } => Shape { channels: outputs, height: 1, width: 1 },
        }
    }

    pub fn output(&self) -> Shape {
        let mapped = self.mapped();
        self.sums_after.last().map_or(mapped, |window| window.output_shape(mapped.channels))
    }
}

/// It reads what the block before made, less the constant of that block's activation.
pub(super) struct Block {
    pub outline: Architecture,
    pub input_scale: Vec<f64>,
    /// A convolution or a dense layer, with a bias of zero.
    pub map: Layer,
    pub output_scale: Vec<f64>,
    /// One for each element of the output.
    pub bias: Vec<f64>,
    pub activation: Option<Polynomial>,
}

impl Block {
    /// Each channel's leading coefficient, if it has one, and not zero, for all its elements.
    pub fn leading_coefficients(&self) -> Option<Vec<f64>> {
        let (polynomial, output) = (self.activation.as_ref()?, self.outline.output());
        let leading = spread(&polynomial.coefficients[polynomial.degree()], output);
        by_channel(&leading, output).filter(|all| all.iter().all(|value| value.is_normal()))
    }
}

/// The last block is always dense and has no activation, so that all scores are in one row.
pub(super) fn lower(model: &Sequential) -> Result<Vec<Block>> {
    let mut pending = Pending::new(model.input);
    let mut blocks = Vec::new();
    for (layer, input) in with_dense_layers_absorbing(model)? {
        match layer {
            Layer::Polynomial(affine) if affine.degree() == 1 => pending.compose(&affine),
            Layer::Polynomial(polynomial) => {
                let constants = spread(&polynomial.coefficients[0], input);
                let block = pending.settle(&mut blocks)?;
                block.outline.degree = polynomial.degree();
                block.activation = Some(polynomial);
                pending.shift = constants;
            }
            Layer::Pool(pool) => blocks.extend(pending.pool(&pool)),
            map => blocks.push(pending.feed(map)),
        }
    }
    pending.settle(&mut blocks)?;
    Ok(blocks)
}

/// What is still to be done to the last block's output: window sums, then a scale and a shift.
struct Pending {
    held: Shape,
    sums: Vec<Window>,
    shape: Shape,
    scale: Vec<f64>,
    shift: Vec<f64>,
}

impl Pending {
    fn new(shape: Shape) -> Self {
        let (scale, shift) = (vec![1.0; shape.size()], vec![0.0; shape.size()]);
        Self { held: shape, sums: Vec::new(), shape, scale, shift }
    }

    fn compose(&mut self, affine: &Polynomial) {
        for (at, (scale, shift)) in self.scale.iter_mut().zip(&mut self.shift).enumerate() {
            (*scale, *shift) = (*scale * affine.coefficient(1, at), affine.at(at, *shift));
        }
    }

    /// Sums cannot skip padding or weigh pixels apart. Such a pool becomes a block of its own.
    fn pool(&mut self, pool: &Pool) -> Option<Block> {
        let mut pairs = 0;
        for tap in 0..pool.window.taps() {
            pool.window.for_each_pair(self.shape, tap, |_, _| pairs += 1);
        }
        let is_whole = pairs == pool.window.taps() * pool.divisors.len();
        let divided = |scales: &[f64]| {
            scales.iter().flat_map(|scale| pool.divisors.iter().map(move |d| scale / d)).collect()
        };
        if let Some(scales) = by_channel(&self.scale, self.shape).filter(|_| is_whole) {
            (self.scale, self.shift) = (divided(&scales), pool.apply(self.shape, &self.shift));
            self.shape = pool.window.output_shape(self.shape.channels);
            self.sums.push(pool.window);
            return None;
        }
        let block = self.feed(depthwise_ones(pool.window, self.shape.channels));
        self.scale = divided(&vec![1.0; self.shape.channels]);
        Some(block)
    }

    /// Makes all that is pending part of a new block around `map`.
    fn feed(&mut self, mut map: Layer) -> Block {
        let output = map.output_shape(self.shape);
        let Self { sums, shape, scale, shift, .. } = std::mem::replace(self, Self::new(output));
        let bias = map.apply(shape, &shift);
        let outline = match &mut map {
            Layer::Conv(Conv { window, groups, bias, .. }) => {
                bias.fill(0.0);
                Map::Conv { window: *window, kernels: bias.len(), groups: *groups }
            }
            Layer::Dense(Dense { bias, .. }) => {
                bias.fill(0.0);
                Map::Dense { outputs: bias.len() }
            }
            _ => unreachable!("only convolutions and dense layers are fed"),
        };
        let outline = Architecture {
            sums_before: sums,
            input: shape,
            map: outline,
            sums_after: vec![],
            degree: 1,
        };
        let output_scale = vec![1.0; output.size()];
        Block { outline, input_scale: scale, map, output_scale, bias, activation: None }
    }

    /// Makes all that is pending part of the last block's output, or of a new block's.
    fn settle<'a>(&mut self, blocks: &'a mut Vec<Block>) -> Result<&'a mut Block> {
        let is_open = blocks.last().is_some_and(|block| block.activation.is_none());
        if !is_open || (!self.sums.is_empty() && by_channel(&self.scale, self.shape).is_none()) {
            let Shape { channels, height, width } = self.shape;
            let (one, output) = ([1, 1], [height, width]);
            let identity = match blocks.last().map(|block| block.outline.map) {
                Some(Map::Dense { outputs }) => as_dense(outputs, outputs, <[f64]>::to_vec)?,
                _ => depthwise_ones(
                    Window { kernel: one, stride: one, dilation: one, padding: [0, 0], output },
                    channels,
                ),
            };
            blocks.push(self.feed(identity));
        }
        let Self { held, sums, shape, scale, shift } =
            std::mem::replace(self, Self::new(self.shape));
        let last = blocks.len() - 1;
        let block = &mut blocks[last];
        let bias = times(&window_sums(&sums, held, std::mem::take(&mut block.bias)), &scale);
        block.bias = bias.iter().zip(shift).map(|(bias, shift)| bias + shift).collect();
        block.output_scale = match sums.is_empty() {
            true => scale,
            false => (0..held.size()).map(|at| scale[at / held.plane() * shape.plane()]).collect(),
        };
        block.outline.sums_after = sums;
        Ok(block)
    }
}

/// The layers, each with its input, ending in a dense one. A dense layer costs the same whatever it
/// reads, so it takes in the pools before it. After the first, there are only dense layers.
fn with_dense_layers_absorbing(model: &Sequential) -> Result<Vec<(Layer, Shape)>> {
    let is_affine = |layer: &Layer| matches!(layer, Layer::Polynomial(p) if p.degree() == 1);
    let (mut layers, mut shape, mut is_flat) = (Vec::new(), model.input, false);
    let last = model.layers.iter().rfind(|layer| !is_affine(layer));
    let outputs = model.outputs();
    let closing = match last {
        Some(Layer::Dense(_)) => None,
        _ => Some(as_dense(outputs, outputs, <[f64]>::to_vec)?),
    };
    for layer in model.layers.iter().chain(&closing) {
        let (mut input, output) = (shape, layer.output_shape(shape));
        let mut layer = match layer {
            Layer::Conv(_) | Layer::Pool(_) if is_flat => {
                as_dense(input.size(), output.size(), |values| layer.apply(input, values))?
            }
            _ => layer.clone(),
        };
        if let Layer::Dense(dense) = &mut layer {
            is_flat = true;
            while let Some((before, reads)) =
                layers.pop_if(|(last, _)| is_affine(last) || matches!(last, Layer::Pool(_)))
            {
                absorb(dense, &before, reads)?;
                input = reads;
            }
        }
        layers.push((layer, input));
        shape = output;
    }
    Ok(layers)
}

/// Makes `dense` do first what a pool or an affine layer does to `input`.
fn absorb(dense: &mut Dense, before: &Layer, input: Shape) -> Result<()> {
    check_matrix(input.size(), dense.bias.len())?;
    let bias = dense.apply(&before.apply(input, &vec![0.0; input.size()]));
    let mut weights = vec![0.0; dense.bias.len() * input.size()];
    let rows = dense.weights.chunks(before.output_shape(input).size());
    for (new, old) in weights.chunks_mut(input.size()).zip(rows) {
        match before {
            Layer::Pool(Pool { window, divisors }) => {
                for (new, old) in new.chunks_mut(input.plane()).zip(old.chunks(divisors.len())) {
                    for tap in 0..window.taps() {
                        window.for_each_pair(input, tap, |to, from| {
                            new[from] += old[to] / divisors[to]
                        });
                    }
                }
            }
            Layer::Polynomial(affine) => {
                (0..new.len()).for_each(|at| new[at] = old[at] * affine.coefficient(1, at));
            }
            _ => unreachable!("only pools and affine layers are absorbed"),
        }
    }
    *dense = Dense { weights, bias };
    Ok(())
}

fn as_dense(inputs: usize, outputs: usize, affine: impl Fn(&[f64]) -> Vec<f64>) -> Result<Layer> {
    check_matrix(inputs, outputs)?;
    let mut probe = vec![0.0; inputs];
    let (bias, mut weights) = (affine(&probe), vec![0.0; inputs * outputs]);
    for input in 0..inputs {
        probe[input] = 1.0;
        for (output, value) in affine(&probe).into_iter().enumerate() {
            weights[output * inputs + input] = value - bias[output];
        }
        probe[input] = 0.0;
    }
    Ok(Layer::Dense(Dense { weights, bias }))
}

fn check_matrix(inputs: usize, outputs: usize) -> Result<()> {
    if outputs >= WIDEST_ROW || inputs.saturating_mul(outputs) > LARGEST_MATRIX {
        return Err(Error::Unplannable(format!(
            "gathering {outputs} outputs from {inputs} values takes a matrix of more than \
             {LARGEST_MATRIX} weights, too large for any memory once encrypted; end the network \
             in a few scores, or shrink the image with strides first"
        )));
    }
    Ok(())
}

fn depthwise_ones(window: Window, channels: usize) -> Layer {
    let (weights, bias) = (vec![1.0; channels * window.taps()], vec![0.0; channels]);
    Layer::Conv(Conv { window, groups: channels, weights, bias })
}

fn window_sums(windows: &[Window], mut shape: Shape, mut values: Vec<f64>) -> Vec<f64> {
    for &window in windows {
        let divisors = vec![1.0; window.output_shape(1).size()];
        values = Pool { window, divisors }.apply(shape, &values);
        shape = window.output_shape(shape.channels);
    }
    values
}

fn times(values: &[f64], factors: &[f64]) -> Vec<f64> {
    values.iter().zip(factors).map(|(value, factor)| value * factor).collect()
}

/// One value for each element, from one for all or one for each.
fn spread(values: &[f64], shape: Shape) -> Vec<f64> {
    values.iter().copied().cycle().take(shape.size()).collect()
}

/// One value for each channel, if its elements all have the same.
fn by_channel(values: &[f64], shape: Shape) -> Option<Vec<f64>> {
    let same = |plane: &[f64]| plane.iter().all(|value| *value == plane[0]).then_some(plane[0]);
    values.chunks(shape.plane()).map(same).collect()
}
