//! A bound on a chain of layers' scores, for the paper's schedule.

use crate::answer::largest;
use volley_model::sequential::{Conv, Dense, Layer, Sequential};

/// What no score exceeds while pixels stay in `range`, by interval arithmetic on each layer.
pub(super) fn score_bound(model: &Sequential, range: [f32; 2]) -> f64 {
    let ([low, high], mut shape) = (range.map(f64::from), model.input);
    let mut middle = vec![(low + high) / 2.0; shape.size()];
    let mut radius = vec![(high - low) / 2.0; shape.size()];
    let absolute = |values: &[f64]| values.iter().map(|value| value.abs()).collect();
    for layer in &model.layers {
        radius = match layer {
            Layer::Conv(conv) => {
                let (weights, bias) = (absolute(&conv.weights), vec![0.0; conv.bias.len()]);
                Conv { weights, bias, ..*conv }.apply(shape, &radius)
            }
            Layer::Dense(Dense { weights, bias }) => {
                Dense { weights: absolute(weights), bias: vec![0.0; bias.len()] }.apply(&radius)
            }
            Layer::Pool(pool) => pool.apply(shape, &radius),
            Layer::Polynomial(polynomial) => {
                let reach = |at: usize, power: usize| {
                    let (size, exponent) = (f64::abs(middle[at]), power as i32);
                    polynomial.coefficient(power, at).abs()
                        * ((size + radius[at]).powi(exponent) - size.powi(exponent))
                };
                let all = |at| (1..=polynomial.degree()).map(|power| reach(at, power)).sum();
                (0..radius.len()).map(all).collect()
            }
        };
        (middle, shape) = (layer.apply(shape, &middle), layer.output_shape(shape));
    }
    largest(
        &middle
            .iter()
            .zip(radius)
            .map(|(middle, radius)| middle.abs() + radius)
            .collect::<Vec<_>>(),
    )
}
