//! Reduces a chain to the fewest layers. Keys of format version 1 depend on the very result.

use super::algebra::{MAX_DEGREE, is_per_channel};
use super::{Conv, Layer, Polynomial, Pool, Window};
use crate::limits::Budget;

/// Joins neighbours wherever one layer can do the work of both, since each costs a level.
pub(crate) fn simplify(layers: Vec<Layer>) -> Result<Vec<Layer>, String> {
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
