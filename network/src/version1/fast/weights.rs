//! The plain rows that the model's provider encrypts.

use super::geometry;
use super::lower::{Block, lower};
use super::{Circuit, Step};
use crate::version1::circuit::{Part, PlainWeights, WeightId};
use crate::{Error, Result};
use volley_model::sequential::{Layer, Sequential};

impl Circuit {
    pub fn plain_weights(&self, model: &Sequential) -> Result<PlainWeights> {
        let blocks = self.blocks(model)?;
        let mut layers = Vec::new();
        let mut input_units = vec![self.layout.input_unit; model.input.channels];
        for (step, block) in self.steps.iter().zip(blocks) {
            let is_monic = step.activation.is_some_and(|activation| activation.is_monic);
            let factors = Factors::new(&block, is_monic).ok_or_else(|| {
                Error::OtherModel("an activation has a leading coefficient of another form".into())
            })?;
            let output_units = factors.signs.iter().map(|sign| sign * step.units[1]).collect();
            let input_units = std::mem::replace(&mut input_units, output_units);
            let row_width = self.layout.row_width;
            layers.push(Rows { step: step.clone(), block, factors, input_units, row_width });
        }
        Ok(Box::new(move |WeightId { layer, output, part }| layers[layer].row(output, part)))
    }

    /// The model's blocks, if it has this circuit's architecture.
    pub(super) fn blocks(&self, model: &Sequential) -> Result<Vec<Block>> {
        let blocks = lower(model)?;
        let outlines = blocks.iter().map(|block| &block.outline);
        if model.input != self.layout.input || !outlines.eq(self.steps.iter().map(|s| &s.outline)) {
            return Err(Error::OtherModel("its layers have other kinds or sizes".into()));
        }
        // Rows are written by the stored geometry, which therefore has to lie within a row.
        let outlines: Vec<_> = blocks.iter().map(|block| &block.outline).collect();
        let (_, row_width, fresh) = geometry::arrange(model.input, &outlines)?;
        let is_alike = |(step, fresh): (&Step, &geometry::Geometry)| {
            [step.geometry.input, step.geometry.output] == [fresh.input, fresh.output]
                && (fresh.diagonals.is_some() || step.geometry.terms == fresh.terms)
                && step.activation.map_or(1, |it| it.degree) == step.outline.degree
        };
        if row_width != self.layout.row_width || !self.steps.iter().zip(&fresh).all(is_alike) {
            return Err(Error::InvalidPlan("its slots do not suit its layers".into()));
        }
        Ok(blocks)
    }
}

/// A monic activation `c y^d + ...` is `sign (t^d + ...)` for `t = stretch y`. One for each channel.
pub(super) struct Factors {
    pub stretches: Vec<f64>,
    signs: Vec<f64>,
}

impl Factors {
    pub fn new(block: &Block, is_monic: bool) -> Option<Self> {
        let leading = match is_monic {
            true => block.leading_coefficients()?,
            false => vec![1.0; block.outline.output().channels],
        };
        let root = 1.0 / block.outline.degree as f64;
        Some(Self {
            stretches: leading.iter().map(|value| value.abs().powf(root)).collect(),
            signs: leading.iter().map(|value| value.signum()).collect(),
        })
    }
}

struct Rows {
    step: Step,
    block: Block,
    factors: Factors,
    /// What one unit of each input channel's slots stands for.
    input_units: Vec<f64>,
    row_width: usize,
}

impl Rows {
    fn row(&self, output: usize, part: Part) -> Vec<f64> {
        let (unit, plane) = (self.step.units[0], self.step.outline.output().plane());
        let stretch = |element: usize| self.factors.stretches[element / plane];
        match (part, &self.block.activation) {
            (Part::Factor { input, index }, _) => self.factor(output, input, index),
            (Part::Coefficient { power }, Some(polynomial)) => self.pointwise(output, |element| {
                polynomial.coefficient(power, element)
                    * (unit / stretch(element)).powi(power as i32)
                    / (self.factors.signs[element / plane] * self.step.units[1])
            }),
            _ => {
                self.pointwise(output, |element| self.block.bias[element] * stretch(element) / unit)
            }
        }
    }

    fn pointwise(&self, output: usize, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let (grid, mut row) = (self.step.geometry.output, vec![0.0; self.row_width]);
        for (element, slot) in grid.slots().enumerate() {
            row[slot] = value(output * grid.len() + element);
        }
        row
    }

    /// A weight lies where its input is after the baby step, before the giant steps move it on.
    fn factor(&self, output: usize, input: usize, index: usize) -> Vec<f64> {
        let (geometry, outline) = (&self.step.geometry, &self.step.outline);
        let (grid, baby) = (geometry.input, geometry.babies[index % geometry.babies.len()]);
        let mut row = vec![0.0; self.row_width];
        let (input_plane, output_plane) = (outline.input.plane(), outline.mapped().plane());
        let mut place = |slot: usize, from: usize, to: usize, weight: f64| {
            row[slot.wrapping_sub(baby as usize) % self.row_width] = weight
                * (self.block.input_scale[from] * self.input_units[from / input_plane])
                * (self.block.output_scale[to] * self.factors.stretches[to / output_plane])
                / self.step.units[0];
        };
        match (&self.block.map, &geometry.diagonals) {
            (Layer::Conv(conv), _) => {
                let (channels, taps) =
                    (conv.channels_of(output, outline.input), conv.window.taps());
                let filter = output * channels.len() + input - channels.start;
                conv.window.for_each_pair(outline.input, index, |to, from| {
                    let elements = (input * input_plane + from, output * output_plane + to);
                    place(
                        grid.slot(from),
                        elements.0,
                        elements.1,
                        conv.weights[filter * taps + index],
                    );
                });
            }
            (Layer::Dense(dense), Some(diagonals)) => {
                let (inputs, shifts) = (outline.input.size(), &diagonals.shifts);
                for (channel, shift) in (input * shifts.len()..inputs / grid.len()).zip(shifts) {
                    for (from, slot) in (channel * grid.len()..).zip(grid.slots()) {
                        let met = diagonals.output(slot + shift, index);
                        if let Some(to) = met.filter(|&to| to < dense.bias.len()) {
                            place(slot + shift, from, to, dense.weights[to * inputs + from]);
                        }
                    }
                }
            }
            _ => unreachable!("a sound step has diagonals exactly if its map is dense"),
        }
        row
    }
}
