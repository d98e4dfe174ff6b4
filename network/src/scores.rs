//! From a result's slots to scores: checked against the known answers, and rounded above the noise.

use crate::{Error, Plan, Result};

/// Beyond this a row's noise may grow with its scores, as that of floating point does.
pub(crate) const ABSOLUTE_UP_TO: f64 = 1e4;
/// How far a known answer may be off, in steps of the rounding.
const KNOWN_WITHIN: f64 = 3.0;

pub(crate) fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .map(|value| if value.is_nan() { f64::INFINITY } else { value.abs() })
        .fold(0.0, f64::max)
}

/// The scores of the first `images` rows. An overflow garbles every slot, so every row is checked.
pub(crate) fn checked(
    plan: &Plan,
    slots: &[f64],
    batch: usize,
    images: usize,
) -> Result<Vec<Vec<f64>>> {
    let mut rows = plan.layout().answers(slots);
    for row in &mut rows {
        let (known, size) = (row.pop().unwrap_or(f64::NAN), largest(row));
        let lost = (size / ABSOLUTE_UP_TO).log10().ceil().max(0.0);
        let steps_to_one = 10f64.powf(plan.decimals() as f64 - lost);
        if !(size <= plan.score_bound() && known.abs() * steps_to_one <= KNOWN_WITHIN) {
            return Err(Error::Overflow { batch });
        }
        // Adding zero drops the sign of a rounded zero, which is the noise's.
        row.iter_mut()
            .for_each(|score| *score = (*score * steps_to_one).round() / steps_to_one + 0.0);
    }
    rows.truncate(images);
    Ok(rows)
}
