//! A network as it was read, activations and all, and its reduction to the fewest layers.

use super::algebra::{MAX_DEGREE, is_per_channel};
use super::error::{Problem, list_problems};
use super::formula::Formula;
use super::limits::Budget;
use super::onnx::Signature;
use crate::sequential::{Conv, Layer, Polynomial, Pool, Sequential, Window};
use crate::{Model, OutputFunction, Shape};

pub(crate) enum Stage {
    Layer(Layer),
    /// A pointwise function that is no polynomial layer, and the reasons why.
    Activation(Formula, Vec<Problem>),
}

impl Stage {
    pub fn is_pointwise(&self) -> bool {
        matches!(self, Self::Activation(..) | Self::Layer(Layer::Polynomial(_)))
    }

    /// Whether it is one pointwise function for all elements of a plane.
    pub fn is_per_channel(&self, plane: usize) -> bool {
        match self {
            Self::Activation(formula, _) => formula.is_per_channel(plane),
            Self::Layer(Layer::Polynomial(polynomial)) => {
                polynomial.coefficients.iter().all(|values| is_per_channel(values, plane))
            }
            Self::Layer(_) => false,
        }
    }
}

pub(crate) struct Network {
    pub signature: Signature,
    pub stages: Vec<Stage>,
    pub output_function: OutputFunction,
}

impl Network {
    pub fn into_model(self) -> Result<Model, String> {
        let (mut layers, mut problems) = (Vec::new(), Vec::new());
        for stage in self.stages {
            match stage {
                Stage::Layer(layer) => layers.push(layer),
                Stage::Activation(_, reasons) => problems.extend(reasons),
            }
        }
        if !problems.is_empty() {
            return Err(list_problems(problems));
        }
        let layers = simplify(layers)?;
        if layers.is_empty() {
            return Err("it has no layer that computes anything; export the whole network".into());
        }
        for (layer, number) in layers.iter().zip(1..) {
            validate(layer).map_err(|cause| format!("layer {number} {cause}"))?;
        }
        let (input, output_function) = (self.signature.image, self.output_function);
        Ok(Sequential { input, layers, output_function }.into())
    }
}

fn validate(layer: &Layer) -> Result<(), &'static str> {
    let weights = match layer {
        Layer::Conv(conv) => vec![&conv.weights, &conv.bias],
        Layer::Pool(pool) => vec![&pool.divisors],
        Layer::Dense(dense) => vec![&dense.weights, &dense.bias],
        Layer::Polynomial(polynomial) if polynomial.degree() == 0 => {
            return Err("gives the same values for every image; export the trained network");
        }
        Layer::Polynomial(polynomial) => polynomial.coefficients.iter().collect(),
    };
    if !weights.into_iter().flatten().all(|weight| weight.is_finite()) {
        return Err(
            "has a weight that is NaN or infinite; if training diverged, train again with \
                    a lower learning rate",
        );
    }
    Ok(())
}

/// Joins neighbours wherever one layer can do the work of both, since each costs a level.
fn simplify(layers: Vec<Layer>) -> Result<Vec<Layer>, String> {
    let budget = Budget::default();
    let mut joined: Vec<Layer> = Vec::new();
    for mut layer in layers {
        match (joined.last_mut(), &mut layer) {
            (_, Layer::Polynomial(next)) if next.is_identity() => continue,
            (Some(Layer::Polynomial(last)), Layer::Polynomial(next))
                if last.degree() * next.degree() <= MAX_DEGREE =>
            {
                *last = next.after(last, &budget)?;
                if last.is_identity() {
                    joined.pop();
                }
                continue;
            }
            (Some(Layer::Pool(last)), Layer::Conv(Conv { window, .. }))
            | (Some(Layer::Pool(last)), Layer::Pool(Pool { window, .. }))
                if only_pads(last) =>
            {
                window.padding =
                    [0, 1].map(|axis| window.padding[axis] + last.window.padding[axis]);
                joined.pop();
            }
            _ => {}
        }
        let is_absorbed = match (joined.last_mut(), &layer) {
            (Some(last), Layer::Polynomial(next)) => next.degree() == 1 && absorb(last, next),
            _ => false,
        };
        if !is_absorbed {
            joined.push(layer);
        }
    }
    Ok(joined)
}

fn only_pads(pool: &Pool) -> bool {
    matches!(pool.window, Window { kernel: [1, 1], stride: [1, 1], .. })
        && pool.divisors.iter().all(|&divisor| divisor == 1.0)
}

/// Folds a polynomial of degree one into the linear layer before it, if that can hold it.
fn absorb(layer: &mut Layer, affine: &Polynomial) -> bool {
    let (weights, bias, plane) = match layer {
        Layer::Conv(conv) => {
            (&mut conv.weights, &mut conv.bias, conv.window.output_shape(1).size())
        }
        Layer::Dense(dense) => (&mut dense.weights, &mut dense.bias, 1),
        Layer::Pool(pool) => return !only_pads(pool) && absorb_into_divisors(pool, affine),
        Layer::Polynomial(_) => return false,
    };
    if !affine.coefficients.iter().all(|values| is_per_channel(values, plane)) {
        return false;
    }
    let inputs = weights.len() / bias.len();
    for (channel, (row, bias)) in weights.chunks_mut(inputs).zip(bias).enumerate() {
        row.iter_mut().for_each(|weight| *weight *= affine.coefficient(1, channel * plane));
        *bias = affine.at(channel * plane, *bias);
    }
    true
}

fn absorb_into_divisors(pool: &mut Pool, affine: &Polynomial) -> bool {
    let (plane, factors) = (pool.divisors.len(), &affine.coefficients[1]);
    let fits = |(at, factor): (usize, &f64)| *factor > 0.0 && *factor == factors[at % plane];
    if affine.coefficients[0] != [0.0] || !factors.iter().enumerate().all(fits) {
        return false;
    }
    for (at, divisor) in pool.divisors.iter_mut().enumerate() {
        *divisor /= affine.coefficient(1, at);
    }
    true
}

/// What `stages` make of one image of `shape`.
pub(crate) fn evaluate(stages: &[Stage], mut shape: Shape, image: &[f32]) -> Vec<f64> {
    let mut values: Vec<f64> = image.iter().map(|&pixel| pixel.into()).collect();
    let mut scratch = Vec::new();
    for stage in stages {
        match stage {
            Stage::Layer(layer) => {
                values = layer.apply(shape, &values);
                shape = layer.output_shape(shape);
            }
            Stage::Activation(formula, _) => {
                for (element, value) in values.iter_mut().enumerate() {
                    *value = formula.at(element, *value, &mut scratch);
                }
            }
        }
    }
    values
}
