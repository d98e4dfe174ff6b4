//! What the compiler decided: a blueprint's steps, each with its layout and its method.
//!
//! This is what a plan stores. The program follows from it without any further choice.

use super::layout::{Batch, Layout};
use super::wiring::{Map, Method, Split};
use crate::Shape;
use crate::program::polynomial::Activation;
use he_core::circuits::chebyshev;
use serde::{Deserialize, Serialize};
use volley_model::blueprint::{Blueprint, Channels, Operation, Series, Varies};

/// The guard of a series' range starts from the eighth power of its input, which is no higher than
/// the series' result, and goes down two more levels.
const EIGHTH_POWER_LEVELS: usize = 3;
const GUARD_LEVELS: usize = 2;

/// The most by which a map's result may exceed the chain's scale.
pub(super) const MOST_EXTRA_BITS: f64 = 3.0;

/// Tensor 0 is the image, and step `i` gives tensor `i + 1`, as in the blueprint. Moves come
/// between the blueprint's steps, so the numbers differ.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Design {
    pub blueprint: Blueprint,
    pub batch: Batch,
    pub has_public_weights: bool,
    /// Whether a monic cubic is one instruction, or two products in a row.
    #[serde(default)]
    pub has_whole_cubics: bool,
    pub input: Layout,
    pub steps: Vec<Placed>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Placed {
    /// The blueprint's step, or none for a move to another layout.
    pub step: Option<usize>,
    pub inputs: Vec<usize>,
    pub layout: Layout,
    /// For a linear map, a gather or a move.
    pub arrangement: Option<Arrangement>,
    /// By how many bits a map's result exceeds the chain's scale.
    #[serde(default)]
    pub extra_bits: f64,
    /// Whether its result is bootstrapped, which gives it all levels back.
    pub is_bootstrapped: bool,
    /// If a stage ends after it, that stage's number of tasks.
    pub tasks: Option<usize>,
    /// An estimate for one batch, which shares out the time among layers.
    pub seconds: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Arrangement {
    pub method: Method,
    pub split: Split,
}

impl Arrangement {
    /// Whether the slots between its values hold partial sums afterwards, and not zero.
    pub fn leaves_junk(self) -> bool {
        match self.method {
            Method::Separable { folds } => folds.contains(&true),
            Method::Dense { folds } => folds,
        }
    }
}

/// None for an operation that works slot by slot. No operation at all is a move.
pub(crate) fn map_of(operation: Option<&Operation>) -> Option<Map<'_>> {
    match operation {
        None => Some(Map::Move),
        Some(Operation::Linear(linear)) => Some(Map::Linear(linear)),
        Some(Operation::Gather(sources)) => Some(Map::Gather(sources)),
        Some(_) => None,
    }
}

pub(crate) fn degree_of(series: &Series) -> usize {
    match series {
        Series::Public(coefficients) => coefficients.len().saturating_sub(1),
        Series::Secret { degree, .. } => *degree,
    }
}

/// The levels that an operation uses up.
pub(crate) fn levels_of(operation: Option<&Operation>) -> usize {
    match operation {
        Some(Operation::Sum) => 0,
        Some(&Operation::Polynomial { degree, is_monic, .. }) => {
            Activation { degree, is_monic }.levels()
        }
        Some(Operation::Series(series)) => chebyshev::levels(degree_of(series)),
        _ => 1,
    }
}

/// The level that an operation must start at, for its result to be at `level`.
pub(crate) fn level_before(operation: Option<&Operation>, level: usize) -> usize {
    match operation {
        Some(Operation::Series(_)) => (level + levels_of(operation))
            .max(GUARD_LEVELS + levels_of(operation).max(EIGHTH_POWER_LEVELS)),
        _ => level + levels_of(operation),
    }
}

impl Design {
    pub fn operation(&self, placed: &Placed) -> Option<&Operation> {
        placed.step.map(|step| &self.blueprint.steps[step].operation)
    }

    pub fn layout(&self, tensor: usize) -> &Layout {
        tensor.checked_sub(1).map_or(&self.input, |step| &self.steps[step].layout)
    }

    pub fn output(&self) -> &Layout {
        self.layout(self.steps.len())
    }

    /// For each tensor, the last step that reads it. The result counts as read after all steps.
    pub fn last_readers(&self) -> Vec<usize> {
        let mut last = vec![0; self.steps.len() + 1];
        last[self.steps.len()] = self.steps.len();
        for (index, placed) in self.steps.iter().enumerate() {
            placed.inputs.iter().for_each(|&input| last[input] = index);
        }
        last
    }

    /// For each of the blueprint's steps, how many of its weights and biases are public.
    pub fn public_counts(&self) -> Vec<[usize; 2]> {
        let each = self.blueprint.steps.iter().map(|step| match &step.operation {
            Operation::Linear(linear) if self.has_public_weights => {
                let pairs = match &linear.channels {
                    _ if linear.fixed.is_some() => 0,
                    Channels::Groups(groups) => {
                        self.shape_of(step.inputs[0]).channels / groups * step.shape.channels
                    }
                    Channels::Pairs(pairs) => pairs.len(),
                };
                let biases = linear.bias.map_or(0, |varies| match varies {
                    Varies::Never => 1,
                    Varies::ByChannel => step.shape.channels,
                    Varies::ByElement => step.shape.size(),
                });
                [pairs * linear.rows.taps * linear.columns.taps, biases]
            }
            _ => [0; 2],
        });
        each.collect()
    }

    /// Of one of the blueprint's tensors.
    fn shape_of(&self, tensor: usize) -> Shape {
        tensor.checked_sub(1).map_or(self.blueprint.input, |step| self.blueprint.steps[step].shape)
    }

    /// The same for so many images, or as few more as its skews allow.
    pub fn with_fewer_images(&self, images: usize) -> Self {
        let skews = self.steps.iter().map(|placed| placed.layout.skew);
        let images = skews.fold(images, usize::max).min(self.batch.images);
        Self { batch: Batch { images, abreast: 1, ..self.batch }, ..self.clone() }
    }

    /// Checks a design that was read, so that lowering it cannot panic.
    pub fn is_sound(&self) -> bool {
        let Batch { images, row_width, abreast } = self.batch;
        let has_own_shapes = |(index, placed): (usize, &Placed)| {
            if placed.inputs.iter().any(|&input| input > index) {
                return false;
            }
            let given = placed.inputs.iter().map(|&input| self.layout(input));
            let Some(step) = placed.step else {
                return given.map(Layout::shape).eq([placed.layout.shape()])
                    && placed.arrangement.is_some();
            };
            let Some(step) = self.blueprint.steps.get(step) else { return false };
            placed.layout.shape() == step.shape
                && given
                    .clone()
                    .map(Layout::shape)
                    .eq(step.inputs.iter().map(|&it| self.shape_of(it)))
                && match map_of(Some(&step.operation)) {
                    Some(_) => placed.arrangement.is_some(),
                    None => given.clone().all(|layout| *layout == placed.layout),
                }
        };
        let has_sizes = |placed: &Placed| {
            let span = 2 * row_width as isize;
            let is_near = |split: Split| {
                (1..=span).contains(&split.modulus) && (-span..=span).contains(&split.first)
            };
            placed.layout.fits(self.batch)
                && (0.0..=MOST_EXTRA_BITS).contains(&placed.extra_bits)
                && placed.arrangement.is_none_or(|it| is_near(it.split))
                && placed
                    .tasks
                    .is_none_or(|tasks| (1..=placed.layout.ciphertexts()).contains(&tasks))
        };
        self.blueprint.validate().is_ok()
            && [images, row_width, abreast].iter().all(|it| it.is_power_of_two() && *it <= 1 << 16)
            && self.input.fits(self.batch)
            && self.input.shape() == self.blueprint.input
            && self.steps.last().is_some_and(|last| last.tasks == Some(1))
            && self.steps.iter().all(has_sizes)
            && self.steps.iter().enumerate().all(has_own_shapes)
            && self.blueprint.steps.last().is_some_and(|last| last.shape == self.output().shape())
    }
}
