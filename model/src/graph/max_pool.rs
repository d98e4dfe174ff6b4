//! The largest value under each window.

use crate::Shape;
use crate::real::Real;
use serde::{Deserialize, Serialize};

/// For each output row the input rows that it covers, and the same for the columns. None is empty.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct MaxPool(pub [Vec<Vec<usize>>; 2]);

impl MaxPool {
    pub fn output(&self, input: Shape) -> Shape {
        Shape::of([input.channels, self.0[0].len(), self.0[1].len()])
    }

    /// For any number of tensors, back to back.
    pub fn apply<T: Real>(&self, values: &[T], input: Shape) -> Vec<T> {
        let mut result = Vec::new();
        let mut line = vec![T::zero(); input.width];
        for (plane, rows) in
            values.chunks(input.plane()).flat_map(|p| self.0[0].iter().map(move |r| (p, r)))
        {
            line.fill(T::neg_infinity());
            for row in rows {
                line.iter_mut()
                    .zip(&plane[row * input.width..])
                    .for_each(|(most, &x)| *most = most.max(x));
            }
            let largest = |columns: &Vec<usize>| {
                columns.iter().fold(T::neg_infinity(), |most, &at| most.max(line[at]))
            };
            result.extend(self.0[1].iter().map(largest));
        }
        result
    }
}
