//! Linear maps between tensors. Convolutions, dense layers, pooling and resizing are all one kind.

mod axis;
mod compose;
mod gather;
mod kernel;

pub(crate) use compose::Map;
pub(crate) use gather::Gather;
pub(crate) use kernel::Kernel;

use crate::Shape;
use crate::blueprint::{self, Axis, Channels, Varies};
use crate::values::{Values, largest};

/// A [`blueprint::Linear`] with its weights, and without a bias.
#[derive(Clone, PartialEq)]
pub(crate) struct LinearMap {
    pub input: Shape,
    pub output: Shape,
    pub channels: Channels,
    pub rows: Axis,
    pub columns: Axis,
    /// As `[pair of channels][row tap][column tap]`, without the first if they are fixed.
    pub weights: Vec<f64>,
    /// Whether the weights are public, and shared by all pairs of channels.
    pub is_fixed: bool,
}

impl LinearMap {
    pub fn identity(shape: Shape) -> Self {
        Self {
            input: shape,
            output: shape,
            channels: Channels::Groups(shape.channels),
            rows: Axis::identity(shape.height),
            columns: Axis::identity(shape.width),
            weights: vec![1.0],
            is_fixed: true,
        }
    }

    /// A secret factor for each channel or element.
    pub fn diagonal(shape: Shape, factors: &Values) -> Self {
        let identity = Self::identity(shape);
        if !factors.is_by_element(shape) {
            return Self { weights: factors.spread(shape.channels), is_fixed: false, ..identity };
        }
        let own_taps = |size| Axis::new(size, (0..size).map(|at| [at; 3]));
        let (rows, columns) = (own_taps(shape.height), own_taps(shape.width));
        Self { rows, columns, weights: factors.0.clone(), is_fixed: false, ..identity }
    }

    /// Every element feeds every other. `matrix` lies as `[output][input]`.
    pub fn dense(input: Shape, output: Shape, matrix: Vec<f64>) -> Self {
        let rows = Axis::full(input.height, output.height);
        let columns = Axis::full(input.width, output.width);
        let mut weights = matrix;
        if output.plane() > 1 {
            let taps = Shape::of([output.channels * input.channels, rows.taps, columns.taps]);
            let weight = |index| {
                let [pair, row, column] = taps.place(index);
                let to = [pair / input.channels, row / input.height, column / input.width];
                let from = [pair % input.channels, row % input.height, column % input.width];
                weights[output.element(to) * input.size() + input.element(from)]
            };
            weights = (0..taps.size()).map(weight).collect();
        }
        let channels = Channels::Groups(1);
        Self { input, output, channels, rows, columns, weights, is_fixed: false }
    }

    pub fn from_wiring(
        wiring: &blueprint::Linear,
        input: Shape,
        output: Shape,
        secret: &[f64],
    ) -> Self {
        let blueprint::Linear { channels, rows, columns, fixed, .. } = wiring.clone();
        let is_fixed = fixed.is_some();
        let weights = fixed.unwrap_or_else(|| secret.to_vec());
        Self { input, output, channels, rows, columns, weights, is_fixed }
    }

    pub fn wiring(&self, bias: Option<Varies>) -> blueprint::Linear {
        blueprint::Linear {
            channels: self.channels.clone(),
            rows: self.rows.clone(),
            columns: self.columns.clone(),
            fixed: self.is_fixed.then(|| self.weights.clone()),
            bias,
        }
    }

    /// Whether its weights are a plain matrix, as `[output][input]`.
    pub fn is_matrix(&self) -> bool {
        !self.is_fixed
            && self.output.plane() == 1
            && self.channels == Channels::Groups(1)
            && self.rows == Axis::full(self.input.height, 1)
            && self.columns == Axis::full(self.input.width, 1)
    }

    pub fn taps(&self) -> usize {
        self.rows.taps * self.columns.taps
    }

    pub fn pair_count(&self) -> usize {
        match &self.channels {
            Channels::Groups(groups) => self.output.channels * (self.input.channels / groups),
            Channels::Pairs(pairs) => pairs.len(),
        }
    }

    /// Each `[output, input]` of the channels, in the order of the weights.
    pub fn pairs(&self) -> impl Iterator<Item = [usize; 2]> {
        (0..self.pair_count()).map(|index| match &self.channels {
            Channels::Groups(groups) => {
                let (outputs, inputs) =
                    (self.output.channels / groups, self.input.channels / groups);
                [index / inputs, index / inputs / outputs * inputs + index % inputs]
            }
            Channels::Pairs(pairs) => pairs[index].map(|at| at as usize),
        })
    }

    /// Wires it by these sorted pairs, as groups if they form any.
    pub fn with_pairs(mut self, pairs: &[[usize; 2]]) -> Self {
        let (outputs, inputs) = (self.output.channels, self.input.channels);
        let groups = outputs * inputs / pairs.len().max(1);
        self.channels = Channels::Groups(groups);
        let divides = outputs.is_multiple_of(groups) && inputs.is_multiple_of(groups);
        if !divides || !self.pairs().eq(pairs.iter().copied()) {
            self.channels = Channels::Pairs(pairs.iter().map(|p| p.map(|at| at as u32)).collect());
        }
        self
    }

    /// The weights of the pair at `index`.
    pub fn filter(&self, index: usize) -> &[f64] {
        &self.weights[if self.is_fixed { 0 } else { index * self.taps() }..][..self.taps()]
    }

    /// The multiplications for one image.
    pub fn products(&self) -> usize {
        self.pair_count()
            .saturating_mul(self.rows.links.len().saturating_mul(self.columns.links.len()))
    }

    /// Whether each output channel reads at most one channel.
    pub fn keeps_channels_apart(&self) -> bool {
        self.pairs().map(|[to, _]| to).is_sorted_by(|a, b| a < b)
    }

    /// Whether each element of the result copies one of the input, or is zero.
    pub fn is_selection(&self) -> bool {
        self.is_fixed && self.weights == [1.0] && self.keeps_channels_apart()
    }

    /// With each pair's weights times `factor([output, input])`. They are secret from then on.
    pub fn scaled(&self, factor: impl Fn([usize; 2]) -> f64) -> Self {
        let filters = self.pairs().enumerate().flat_map(|(index, pair)| {
            let factor = factor(pair);
            self.filter(index).iter().map(move |weight| weight * factor)
        });
        Self { weights: filters.collect(), is_fixed: false, ..self.clone() }
    }

    pub fn apply(&self, values: &[f64]) -> Vec<f64> {
        Kernel::new(self).apply(values)
    }

    /// What it makes of a tensor of ones.
    fn response(&self) -> Vec<f64> {
        self.apply(&vec![1.0; self.input.size()])
    }

    /// The largest sum of the weights of one output.
    pub fn amplification(&self) -> f64 {
        largest(self.response())
    }

    /// What it makes of a constant, or `None` if that is zero whatever the secret numbers are.
    pub fn of_constant(&self, constant: &Values) -> Option<Values> {
        let mut is_by_channel = !constant.is_by_element(self.input);
        if is_by_channel && self.is_fixed {
            let response = self.response();
            if largest(response.iter().copied()) == 0.0 {
                return None;
            }
            let is_even = |plane: &[f64]| plane.iter().all(|sum| (sum - plane[0]).abs() < 1e-12);
            is_by_channel = response.chunks(self.output.plane()).all(is_even);
        } else {
            is_by_channel &=
                self.rows.is_even(self.output.height) && self.columns.is_even(self.output.width);
        }
        let each = self.apply(&constant.spread(self.input.size()));
        let run = if is_by_channel { self.output.plane() } else { 1 };
        Some(Values(each.into_iter().step_by(run).collect()))
    }
}
