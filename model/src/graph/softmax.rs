//! A softmax over parts of a tensor, such as each pixel's channels. It runs after decryption.

use crate::real::Real;
use serde::{Deserialize, Serialize};

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Softmax {
    /// The elements of each part.
    pub parts: Vec<Vec<usize>>,
    pub is_log: bool,
}

impl Softmax {
    /// For any number of tensors of `size` elements, back to back.
    pub fn apply<T: Real>(&self, values: &[T], size: usize) -> Vec<T> {
        let mut result = values.to_vec();
        for tensor in result.chunks_mut(size) {
            for part in &self.parts {
                let top = part.iter().fold(T::neg_infinity(), |top, &at| top.max(tensor[at]));
                let total = part.iter().fold(T::zero(), |sum, &at| sum + (tensor[at] - top).exp());
                for &at in part {
                    let log = tensor[at] - top - total.ln();
                    tensor[at] = if self.is_log { log } else { log.exp() };
                }
            }
        }
        result
    }
}
