//! Constant tensors, and the index arithmetic of row-major arrays.

use super::proto::data_type;
use crate::limits::{Budget, MAX_AXES};

/// Integers are held as floats too: those in shapes are far below 2^53.
#[derive(Clone)]
pub(super) struct Tensor {
    pub dims: Vec<usize>,
    pub values: Vec<f64>,
    pub data_type: i32,
}

impl Tensor {
    pub fn scalar(value: f64) -> Self {
        Self { dims: Vec::new(), values: vec![value], data_type: data_type::DOUBLE }
    }

    pub fn list(values: Vec<f64>, data_type: i32) -> Self {
        Self { dims: vec![values.len()], values, data_type }
    }

    /// A tensor of the values at `indices`.
    pub fn pick(&self, dims: Vec<usize>, indices: impl Iterator<Item = usize>) -> Self {
        let values = indices.map(|index| self.values[index]).collect();
        Self { dims, values, data_type: self.data_type }
    }

    /// The entries at `indices` along one axis, with zeros for those that are none.
    pub fn take(
        &self,
        axis: usize,
        indices: &[Option<usize>],
        budget: &Budget,
    ) -> Result<Self, String> {
        let mut dims = self.dims.clone();
        dims[axis] = indices.len();
        let inner: usize = dims[axis + 1..].iter().product();
        let value = |position: usize| {
            let (outer, entry) =
                (position / inner / indices.len(), position / inner % indices.len());
            indices[entry].map_or(0.0, |at| {
                self.values[(outer * self.dims[axis] + at) * inner + position % inner]
            })
        };
        Ok(Self {
            values: (0..budget.spend(&dims)?).map(value).collect(),
            dims,
            data_type: self.data_type,
        })
    }

    /// Its values amid zeros in a tensor of `dims`, after `near` of them along each axis.
    pub fn padded(&self, near: &[usize], dims: Vec<usize>) -> Self {
        let mut padded =
            Self { values: vec![0.0; dims.iter().product()], dims, data_type: self.data_type };
        padded.paste(self, near);
        padded
    }

    /// Writes `part` over its values, from the position `near` on.
    pub fn paste(&mut self, part: &Self, near: &[usize]) {
        let steps = strides(&self.dims);
        let start: usize = near.iter().zip(&steps).map(|(offset, step)| offset * step).sum();
        for (index, &value) in walk(part.dims.clone(), steps).zip(&part.values) {
            self.values[start + index] = value;
        }
    }

    /// Its values repeated to fill `dims`, which `broadcast` must have given.
    pub fn spread<'a>(&'a self, dims: &[usize]) -> impl Iterator<Item = f64> + use<'a> {
        spread_indices(&self.dims, dims).map(|index| self.values[index])
    }
}

pub(super) fn to_sizes(numbers: &[i64]) -> Result<Vec<usize>, String> {
    if numbers.len() > MAX_AXES {
        return Err(format!("a list has {} axes, and the limit is {MAX_AXES}", numbers.len()));
    }
    let sizes: Result<_, _> = numbers.iter().map(|&number| usize::try_from(number)).collect();
    sizes.map_err(|_| format!("{numbers:?} has a negative size; export the model again"))
}

/// Counts a negative index from the end.
pub(super) fn resolve(index: i64, count: usize) -> Result<usize, String> {
    let from_start = if index < 0 { index + count as i64 } else { index };
    usize::try_from(from_start).ok().filter(|&resolved| resolved < count).ok_or_else(|| {
        format!("the index or axis {index} is not among {count}; export the model again")
    })
}

pub(super) fn strides(dims: &[usize]) -> Vec<usize> {
    (0..dims.len()).map(|axis| dims[axis + 1..].iter().product()).collect()
}

/// For each position of a tensor of `dims`, the sum of its coordinates times `steps`.
pub(super) fn walk(dims: Vec<usize>, steps: Vec<usize>) -> impl Iterator<Item = usize> {
    (0..dims.iter().product()).map(move |mut position: usize| {
        let mut index = 0;
        for (dim, step) in dims.iter().zip(&steps).rev() {
            index += position % dim * step;
            position /= dim;
        }
        index
    })
}

/// For each position of the transposed tensor, its position in the original.
pub(super) fn transposed_indices(
    dims: &[usize],
    permutation: &[usize],
) -> impl Iterator<Item = usize> + use<> {
    walk(permuted(dims, permutation), permuted(&strides(dims), permutation))
}

pub(super) fn permuted(items: &[usize], permutation: &[usize]) -> Vec<usize> {
    permutation.iter().map(|&axis| items[axis]).collect()
}

/// For each position of a tensor of `to`, the position in one of `from` that broadcasts to it.
pub(super) fn spread_indices(from: &[usize], to: &[usize]) -> impl Iterator<Item = usize> + use<> {
    let mut steps = vec![0; to.len() - from.len()];
    steps
        .extend(from.iter().zip(strides(from)).map(|(&dim, step)| if dim == 1 { 0 } else { step }));
    walk(to.to_vec(), steps)
}

pub(super) fn broadcast(left: &[usize], right: &[usize]) -> Result<Vec<usize>, String> {
    let from_end = |dims: &[usize], back| dims.len().checked_sub(back).map_or(1, |axis| dims[axis]);
    let dim = |back| match (from_end(left, back), from_end(right, back)) {
        (1, dim) | (dim, 1) => Ok(dim),
        (a, b) if a == b => Ok(a),
        _ => Err(format!("the shapes {left:?} and {right:?} do not match; export the model again")),
    };
    (1..=left.len().max(right.len())).rev().map(dim).collect()
}
