//! A constant of a tensor's shape, stored with as few values as it needs.

use crate::Shape;
use crate::blueprint::Varies;

/// One value for the whole tensor, one for each channel, or one for each element.
#[derive(Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Values(pub Vec<f64>);

impl Values {
    pub fn all(value: f64) -> Self {
        Self(vec![value])
    }

    /// The shortest form of `values`, which are one for all elements or one for each.
    pub fn compact(values: &[f64], shape: Shape) -> Self {
        let is_even = |run: &[f64]| run.iter().all(|&value| value == run[0]);
        let runs = [values.len(), shape.plane()].into_iter();
        let run = runs.into_iter().find(|&run| values.chunks(run).all(is_even));
        Self(values.iter().copied().step_by(run.unwrap_or(1)).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is(&self, value: f64) -> bool {
        self.0 == [value]
    }

    pub fn varies(&self, shape: Shape) -> Varies {
        match self.len() {
            1 => Varies::Never,
            count if count == shape.channels => Varies::ByChannel,
            _ => Varies::ByElement,
        }
    }

    pub fn is_by_element(&self, shape: Shape) -> bool {
        self.len() > shape.channels
    }

    /// The value for the part at `index` when the tensor is cut into `count` equal parts, which
    /// are no fewer than the values.
    pub fn at(&self, index: usize, count: usize) -> f64 {
        self.0[index / (count / self.len())]
    }

    pub fn spread(&self, count: usize) -> Vec<f64> {
        self.0.iter().flat_map(|&value| std::iter::repeat_n(value, count / self.len())).collect()
    }

    pub fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        Self(self.0.iter().map(|&value| function(value)).collect())
    }

    pub fn zip(&self, other: &Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let count = self.len().max(other.len());
        Self((0..count).map(|at| function(self.at(at, count), other.at(at, count))).collect())
    }

    pub fn plus(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a + b)
    }

    pub fn times(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a * b)
    }

    pub fn over(&self, other: &Self) -> Self {
        self.zip(other, |a, b| a / b)
    }

    pub fn largest(&self) -> f64 {
        largest(self.0.iter().copied())
    }
}

/// The largest magnitude. NaN counts as infinite.
pub(crate) fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .fold(0.0, |most, x| if x.is_nan() { f64::INFINITY } else { most.max(x.abs()) })
}
