//! From a result's slots to scores: checked against the known answers, and rounded above the noise.

use volley_model::Epilogue;

/// Beyond this a row's noise may grow with its scores, as that of floating point does.
pub(crate) const ABSOLUTE_UP_TO: f64 = 1e4;
/// A guard above this means that its image came too near the end of a series' range.
const GUARD_OF_IMAGE: f64 = 0.5;
/// Above this, the series may have grown so large that its noise reached the other images.
const GUARD_OF_BATCH: f64 = 1e3;

/// What one row of a result holds.
pub(crate) struct Answer {
    /// Before the epilogue.
    pub scores: Vec<f64>,
    /// The largest of the slots that should hold zero.
    pub known: f64,
    pub guard: f64,
}

/// What a plan promises of its scores.
#[derive(Clone, Copy)]
pub(crate) struct Precision {
    /// A score beyond this counts as an overflow.
    pub score_bound: f64,
    /// Below zero, scores are rounded to tens or more.
    pub decimals: i32,
    /// So does a known answer that is further off than this.
    pub known_within: f64,
}

pub(crate) fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .map(|value| if value.is_nan() { f64::INFINITY } else { value.abs() })
        .fold(0.0, f64::max)
}

/// The distance between two rounded scores.
pub(crate) fn step(decimals: i32) -> f64 {
    0.1f64.powi(decimals)
}

/// The next power of two. The plan is public, so it gets only orders of magnitude.
pub(crate) fn coarse(value: f64) -> f64 {
    value.clamp(1e-30, 1e30).log2().ceil().exp2()
}

/// The decimals that a row of this size loses.
fn lost(size: f64) -> f64 {
    (size / ABSOLUTE_UP_TO).log10().ceil().max(0.0)
}

impl Precision {
    /// The scores of the first `images` rows, or none for an image whose scores cannot be trusted.
    /// An overflow garbles every slot, so every row is checked.
    pub fn checked(
        &self,
        mut rows: Vec<Answer>,
        epilogue: Option<&Epilogue>,
        images: usize,
    ) -> Vec<Option<Vec<f64>>> {
        let is_whole = rows.iter().all(|row| {
            let size = largest(&row.scores);
            size <= self.score_bound
                && row.known <= self.known_within * 10f64.powf(lost(size))
                && row.guard <= GUARD_OF_BATCH
        });
        rows.truncate(images);
        let each = rows.into_iter().map(|row| {
            let mut scores = match epilogue {
                Some(epilogue) => epilogue.apply(row.scores),
                None => row.scores,
            };
            let size = largest(&scores);
            let steps_to_one = 10f64.powf(f64::from(self.decimals) - lost(size));
            // Adding zero drops the sign of a rounded zero, which is the noise's.
            scores
                .iter_mut()
                .for_each(|score| *score = (*score * steps_to_one).round() / steps_to_one + 0.0);
            (is_whole && row.guard <= GUARD_OF_IMAGE && size.is_finite()).then_some(scores)
        });
        each.collect()
    }
}
