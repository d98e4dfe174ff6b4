//! The fast schedule of version 1: each layer is one sum of products of rotated inputs with
//! encrypted rows. No new plan has it.
//!
//! The rows are zero wherever there is no output, so nothing is ever masked or re-formed.

mod diagonals;
mod evaluate;
mod geometry;
mod lower;
mod weights;

use crate::Shape;
use crate::program::polynomial::Activation;
use crate::program::{LayerLine, Stage};
use crate::version1::layout::{ImageRows, WIDEST_ROW};
use geometry::Geometry;
use lower::{Architecture, Map};
use serde::{Deserialize, Serialize};
use std::ops::Range;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Circuit {
    pub layout: ImageRows,
    /// Convolutions, then at least one dense step.
    steps: Vec<Step>,
}

/// The public side of one block.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Step {
    outline: Architecture,
    geometry: Geometry,
    activation: Option<Activation>,
    /// Slots hold the map's output divided by the first, and the activation's by the second.
    units: [f64; 2],
}

impl Circuit {
    pub fn is_sound(&self) -> bool {
        const MOST_WEIGHTS: usize = 1 << 22;
        let (convolutions, dense) = self.steps.split_at(self.convolutions());
        let reads_its_channels = |(index, step): (usize, &Step)| {
            step.outline.input.channels == self.channels_into(index)
        };
        self.steps.iter().all(Step::is_sound)
            && convolutions.iter().enumerate().all(reads_its_channels)
            && !dense.is_empty()
            && dense.iter().all(|step| step.geometry.diagonals.is_some())
            && self.factor_count() <= MOST_WEIGHTS
    }

    pub fn factor_count(&self) -> usize {
        let each = self.steps.iter().enumerate().map(|(index, step)| {
            step.outputs()
                * step.inputs_of(0, self.channels_into(index)).len()
                * step.geometry.terms
        });
        each.fold(0, usize::saturating_add)
    }

    pub fn stages(&self) -> Vec<Stage> {
        let convolutions = self.steps[..self.convolutions()].iter().enumerate();
        let stages = convolutions.map(|(index, step)| Stage {
            name: if self.convolutions() == 1 {
                "conv".into()
            } else {
                format!("conv{}", index + 1)
            },
            tasks: step.outputs(),
        });
        stages.chain([Stage { name: "merge".into(), tasks: 1 }]).collect()
    }

    pub fn layers(&self) -> Vec<LayerLine> {
        let mut lines = Vec::new();
        let pool = |window: &volley_model::sequential::Window, channels| LayerLine {
            layer: format!("average pool {}x{}", window.kernel[0], window.kernel[1]),
            output: window.output_shape(channels),
            levels: 0,
        };
        for Step { outline, activation, .. } in &self.steps {
            let (mapped, output) = (outline.mapped(), outline.output());
            lines.extend(outline.sums_before.iter().map(|sum| pool(sum, outline.input.channels)));
            let layer = match outline.map {
                Map::Conv { window, kernels, .. } => {
                    format!("conv, {kernels} kernels of {}x{}", window.kernel[0], window.kernel[1])
                }
                Map::Dense { outputs } => format!("dense, {} to {outputs}", outline.input.size()),
            };
            lines.push(LayerLine { layer, output: mapped, levels: 1 });
            lines.extend(outline.sums_after.iter().map(|sum| pool(sum, mapped.channels)));
            lines.extend(activation.map(|activation| LayerLine {
                layer: format!("polynomial of degree {}", activation.degree),
                output,
                levels: activation.levels(),
            }));
        }
        lines
    }

    fn convolutions(&self) -> usize {
        self.steps.iter().take_while(|step| step.geometry.diagonals.is_none()).count()
    }

    /// The ciphertexts that the step at `index` is given.
    fn channels_into(&self, index: usize) -> usize {
        index
            .checked_sub(1)
            .map_or(self.layout.input.channels, |before| self.steps[before].outputs())
    }

    fn steps_of(&self, stage: usize) -> Range<usize> {
        stage..if stage < self.convolutions() { stage + 1 } else { self.steps.len() }
    }
}

impl Step {
    fn is_sound(&self) -> bool {
        let are_sizes =
            |sizes: &[usize]| sizes.iter().all(|size| (1..=2 * WIDEST_ROW).contains(size));
        let (Shape { channels, height, width }, geometry) = (self.outline.input, &self.geometry);
        let has_map = match (self.outline.map, &geometry.diagonals) {
            (Map::Conv { kernels, groups, .. }, None) => {
                are_sizes(&[kernels, groups]) && kernels % groups == 0 && channels % groups == 0
            }
            (Map::Dense { .. }, Some(diagonals)) => {
                are_sizes(&[diagonals.modulus, diagonals.windows, diagonals.shifts.len()])
                    && diagonals.shifts.iter().all(|&shift| shift < WIDEST_ROW)
            }
            _ => false,
        };
        has_map
            && are_sizes(&[channels, height, width, geometry.terms, geometry.babies.len()])
            && self.activation.is_none_or(|activation| (2..=7).contains(&activation.degree))
    }

    /// In ciphertexts.
    fn outputs(&self) -> usize {
        match self.outline.map {
            Map::Conv { kernels, .. } => kernels,
            Map::Dense { .. } => 1,
        }
    }

    /// Which inputs of the map `output` reads, when the step is given `channels` ciphertexts.
    fn inputs_of(&self, output: usize, channels: usize) -> Range<usize> {
        match self.outline.map {
            Map::Conv { kernels, groups, .. } => {
                let (group, size) = (output / (kernels / groups), channels / groups);
                group * size..(group + 1) * size
            }
            Map::Dense { .. } => 0..channels.div_ceil(self.shifts().len()),
        }
    }

    fn shifts(&self) -> &[usize] {
        self.geometry.diagonals.as_ref().map_or(&[0], |diagonals| &diagonals.shifts)
    }

    fn giants(&self) -> usize {
        self.geometry.terms.div_ceil(self.geometry.babies.len())
    }
}
