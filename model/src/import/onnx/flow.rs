//! Tensors that depend on the image.

use super::tensor::{permuted, transposed_indices};
use crate::Shape;
use std::rc::Rc;

/// A pointwise function of one layer's output, in some arrangement.
///
/// Reshaping and transposing change only `dims` and `order`, so they cost nothing under encryption.
#[derive(Clone)]
pub(super) struct Flow {
    /// How many stages came before. A flow from before the latest stage belongs to a branch.
    pub stage: usize,
    /// Its term in the formula that is being traced.
    pub term: usize,
    /// As the graph sees them, the batch included.
    pub dims: Vec<usize>,
    /// For each of one image's positions, its element of the layer's output.
    pub order: Rc<[usize]>,
    pub data_type: i32,
}

impl Flow {
    /// The number of values for one image.
    pub fn size(&self) -> usize {
        self.order.len()
    }

    pub fn batch(&self) -> usize {
        self.dims.iter().product::<usize>() / self.size()
    }

    /// Its axes with a batch of one.
    pub fn image_dims(&self) -> Vec<usize> {
        let mut dims = self.dims.clone();
        if let Some(first) = dims.first_mut() {
            *first /= self.batch();
        }
        dims
    }

    pub fn is_in_order(&self) -> bool {
        self.order.iter().copied().eq(0..self.size())
    }

    /// The same values under other axes, which must keep the images apart.
    pub fn reshaped(&self, dims: Vec<usize>) -> Result<Self, String> {
        if self.batch() > 1 && dims.first() != Some(&self.batch()) {
            return Err(MIXES_IMAGES.into());
        }
        Ok(Self { dims, ..self.clone() })
    }

    pub fn transposed(&self, permutation: &[usize]) -> Result<Self, String> {
        if self.batch() > 1 && permutation[0] != 0 {
            return Err(MIXES_IMAGES.into());
        }
        let order = transposed_indices(&self.image_dims(), permutation).map(|at| self.order[at]);
        Ok(Self { dims: permuted(&self.dims, permutation), order: order.collect(), ..self.clone() })
    }

    /// Each choice of axes that are the channels, rows and columns of `shape`.
    pub fn image_axes(&self, shape: Shape) -> impl Iterator<Item = [usize; 3]> {
        const CHOICES: [[usize; 3]; 6] =
            [[0, 1, 2], [2, 0, 1], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 1, 0]];
        let dims = self.image_dims();
        let first = dims.len().checked_sub(3);
        let choices =
            CHOICES.into_iter().filter_map(move |axes| first.map(|f| axes.map(|a| a + f)));
        choices.filter(move |axes| {
            permuted(&dims, axes) == [shape.channels, shape.height, shape.width]
                && transposed_indices(&dims, axes).map(|at| self.order[at]).eq(0..self.size())
        })
    }
}

pub(super) const MIXES_IMAGES: &str = "it mixes the images of a batch; keep the batch on the \
                                       first axis, or export with a batch of one";
