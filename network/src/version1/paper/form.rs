//! Which networks are of the paper's form, and why the others are not.

use super::{Convolution, Step};
use crate::{Error, Result, Shape};
use volley_model::sequential::{Conv, Dense, Layer, Polynomial, Sequential};

/// One convolution without padding and with a stride of one, then dense layers and polynomials.
pub(super) struct Form<'a> {
    pub conv: Conv,
    pub rest: Vec<Later<'a>>,
}

#[derive(Clone, Copy)]
pub(super) enum Later<'a> {
    Polynomial(&'a Polynomial),
    Dense(&'a Dense),
}

impl<'a> Form<'a> {
    pub fn of(model: &'a Sequential) -> Result<Self> {
        Self::read(model).map_err(|cause| {
            Error::Unplannable(format!(
                "the paper schedule takes one convolution with a stride of 1 and no padding, then \
                 dense layers and polynomial activations, but this network {cause}; use \
                 --schedule fast"
            ))
        })
    }

    fn read(model: &'a Sequential) -> std::result::Result<Self, &'static str> {
        let (normalization, conv, rest) = match model.layers.as_slice() {
            [Layer::Conv(conv), rest @ ..] => (None, conv, rest),
            [Layer::Polynomial(first), Layer::Conv(conv), rest @ ..] if first.degree() == 1 => {
                (Some(first), conv, rest)
            }
            _ => return Err("does not begin with a convolution"),
        };
        let (window, input) = (conv.window, model.input);
        let is_unpadded = |(axis, side): (usize, usize)| {
            window.padding[axis] == 0 && window.output[axis] + window.kernel[axis] == side + 1
        };
        if window.stride != [1; 2] {
            return Err("has a convolution with a larger stride");
        } else if window.dilation != [1; 2] {
            return Err("has a dilated convolution");
        } else if ![input.height, input.width].into_iter().enumerate().all(is_unpadded) {
            return Err("has a padded convolution");
        }
        let rest = rest.iter().map(|layer| match layer {
            Layer::Polynomial(polynomial) => Ok(Later::Polynomial(polynomial)),
            Layer::Dense(dense) => Ok(Later::Dense(dense)),
            Layer::Conv(_) => Err("has a second convolution"),
            Layer::Pool(_) => Err("has a pooling layer"),
        });
        let rest = rest.collect::<std::result::Result<Vec<_>, _>>()?;
        if !rest.iter().any(|layer| matches!(layer, Later::Dense(_))) {
            return Err("has no dense layer");
        }
        let conv = match normalization {
            Some(affine) => {
                absorbing(conv, affine, input).ok_or("scales each pixel differently")?
            }
            None => conv.clone(),
        };
        Ok(Self { conv, rest })
    }

    pub fn convolution(&self) -> Convolution {
        let Conv { window, groups, bias, .. } = &self.conv;
        Convolution { kernel: window.kernel, kernels: bias.len(), groups: *groups }
    }

    pub fn steps(&self) -> Vec<Step> {
        let each = self.rest.iter().map(|layer| match layer {
            Later::Polynomial(polynomial) => Step::Polynomial { degree: polynomial.degree() },
            Later::Dense(dense) => Step::Dense { outputs: dense.bias.len() },
        });
        each.collect()
    }
}

/// The convolution that does the work of `affine` too, if that treats a channel's pixels alike.
fn absorbing(conv: &Conv, affine: &Polynomial, input: Shape) -> Option<Conv> {
    let of_channel = |power, channel: usize| affine.coefficient(power, channel * input.plane());
    let is_alike =
        |power, at| affine.coefficient(power, at) == of_channel(power, at / input.plane());
    if !(0..input.size()).all(|at| is_alike(0, at) && is_alike(1, at)) {
        return None;
    }
    let mut joined = conv.clone();
    let mut filters = joined.weights.chunks_mut(conv.window.taps());
    for (kernel, bias) in joined.bias.iter_mut().enumerate() {
        for (channel, filter) in conv.channels_of(kernel, input).zip(&mut filters) {
            *bias += of_channel(0, channel) * filter.iter().sum::<f64>();
            filter.iter_mut().for_each(|weight| *weight *= of_channel(1, channel));
        }
    }
    Some(joined)
}
