//! How a linear map reaches across slots, given the layouts of its input and its output.
//!
//! All the products that take one input ciphertext, move it by one distance and add it to one
//! output ciphertext form a *diagonal*, and need one vector of weights. The distance is split into
//! a *baby step*, a rotation of the input that many diagonals share, and a *giant step*, a rotation
//! of their sum.
//!
//! Only the first output of each skewed block is wired. The one `k` further on takes the same
//! weights, spun by `k` rows, and the inputs `k` further on.

mod axis;
mod dense;
mod separable;

use super::layout::{Batch, Layout};
use serde::{Deserialize, Serialize};
use volley_model::blueprint::Linear;

/// What is wired.
#[derive(Clone, Copy)]
pub(crate) enum Map<'a> {
    Linear(&'a Linear),
    Gather(&'a [Option<u32>]),
    /// The same tensor in another layout.
    Move,
}

/// How a map with many inputs to each output is arranged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Method {
    /// Axis by axis, as suits a convolution. Along an axis that *folds*, products stay in their
    /// input's slots, and are added up afterwards by rotations. In order: channels, lines, columns.
    Separable { folds: [bool; 3] },
    /// By slot, as suits a dense layer. If it folds, each product goes to the nearest slot that
    /// gathers for its output.
    Dense { folds: bool },
}

/// Takes from a distance the step that lies in `first..first + modulus`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Split {
    pub first: isize,
    pub modulus: isize,
    /// Whether that step is the baby step, and the rest the giant step, or the other way round.
    pub is_baby: bool,
}

impl Split {
    pub const ALL_BABIES: Self = Self { first: 0, modulus: 1, is_baby: false };

    /// The baby step and the giant step.
    pub fn apply(self, distance: isize) -> (isize, isize) {
        let small = (distance - self.first).rem_euclid(self.modulus) + self.first;
        if self.is_baby { (small, distance - small) } else { (distance - small, small) }
    }
}

/// Names which weights lie at which slots of an input. Diagonals with one pattern share a pack.
pub(crate) type Pattern = [u32; 3];

#[derive(Clone, Copy)]
pub(crate) struct Diagonal {
    pub output: usize,
    pub input: usize,
    /// The input's slot less the output's.
    pub distance: isize,
    pub pattern: Pattern,
}

/// What the planner needs to know of the diagonals, without listing them.
pub(crate) struct Profile {
    /// Spun ones included.
    pub products: usize,
    pub packs: usize,
    /// Sets of distances, each with the number of outputs that have it.
    pub outputs: Vec<(usize, Vec<isize>)>,
    /// The same for the inputs.
    pub inputs: Vec<(usize, Vec<isize>)>,
}

pub(crate) trait Wiring: Send + Sync {
    fn diagonals(&self) -> Vec<Diagonal>;
    fn profile(&self) -> Profile;
    /// The rows after which a pattern repeats.
    fn period(&self) -> usize;
    /// Calls `visit(row, the input's offset, the weight's index)` for one period.
    fn trace(&self, pattern: Pattern, visit: &mut dyn FnMut(usize, usize, usize));
    /// Sums of rotations that finish each output. They leave junk in the slots between its values.
    fn folds(&self) -> &[Vec<isize>];
}

/// None if the method cannot join these layouts, which must fit the batch and the map.
pub(crate) fn wire(
    map: Map<'_>,
    [input, output]: [&Layout; 2],
    method: Method,
    batch: Batch,
) -> Option<Box<dyn Wiring>> {
    Some(match (method, map) {
        (Method::Separable { folds }, _) => {
            Box::new(separable::Separable::new(map, input, output, folds, batch)?)
        }
        (Method::Dense { folds }, Map::Linear(linear)) => {
            Box::new(dense::Dense::new(linear, input, output, folds, batch)?)
        }
        (Method::Dense { .. }, _) => return None,
    })
}

/// Sums of rotations that add up `count` slots, `stride` apart. One sum shares most of its work
/// among its rotations, so each takes up to four, or a larger prime.
pub(crate) fn folds_over(mut count: usize, mut stride: usize) -> Vec<Vec<isize>> {
    let mut folds = Vec::new();
    while count > 1 {
        let size =
            [4, 2].into_iter().chain(3..).find(|size| count.is_multiple_of(*size)).unwrap_or(count);
        folds.push((0..size).map(|step| (step * stride) as isize).collect());
        (count, stride) = (count / size, stride * size);
    }
    folds
}
