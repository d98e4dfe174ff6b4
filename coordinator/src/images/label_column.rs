//! Finds the label in a table of images whose header, if any, does not name it.

use std::collections::HashSet;

use anyhow::{Result, bail, ensure};
use tracing::info;

use super::labels::Label;
use super::scale::Content;
use super::{Values, columns};
use crate::signature::Signature;

/// Takes the cell that is no pixel out of each row. No labels come back if it numbers the rows.
pub(super) fn split_off(
    values: &mut Values,
    content: Content,
    model: &Signature,
) -> Result<Vec<Label>> {
    let size = model.input.size();
    let width = size + 1;
    let (first, last) = (column_of(values, width, 0), column_of(values, width, size));
    let are_features = !model.takes_pictures()
        && match content {
            Content::Unknown => size < columns::SMALLEST_IMAGE,
            known => known == Content::Features,
        };
    let counts_rows = first.len() > model.classes.count().max(3)
        && first.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
    let is_last = match counts_rows {
        true => false,
        false if are_features => follows_features(&first, &last, model)?,
        false => columns::label_is_last(&first, &last),
    };
    let (label_column, end, labels) =
        if is_last { (size, "last", last) } else { (0, "first", first) };
    let pixels = values.iter().enumerate().filter(|(index, _)| index % width != label_column);
    *values = pixels.map(|(_, value)| value).collect();
    if counts_rows {
        info!("ignoring the first column, which numbers the rows");
        return Ok(Vec::new());
    }
    info!("taking the {end} column as the label; a header with `label` in it settles that");
    Ok(labels.into_iter().map(Label::Number).collect())
}

/// Features have no blank border to tell them by, and a wrong guess would shift them all.
fn follows_features(first: &[f64], last: &[f64], model: &Signature) -> Result<bool> {
    // Labels that count from 1 are refused later, or found among the classes' names.
    let highest = model.classes.count() as f64;
    let may_be_classes = |column: &[f64]| {
        column.iter().all(|&value| value.fract() == 0.0 && (0.0..=highest).contains(&value))
    };
    // Then the last column could as well be a feature that is 0 or 1.
    let mut seen = HashSet::new();
    let begins_with_ids = first.len() > 3
        && first.iter().all(|value| value.fract() == 0.0 && seen.insert(value.to_bits()));
    match (may_be_classes(first), may_be_classes(last)) {
        (true, false) if !model.may_be_regression() => Ok(false),
        (false, true) if !model.may_be_regression() && !begins_with_ids => Ok(true),
        _ => bail!(
            "its rows have one cell more than the model takes, and either end could be the label; \
             add a header that calls that column `label` (or `id`, if it is none), or remove the column"
        ),
    }
}

/// Refuses rows of `size` cells that seem to be a label and one pixel too few.
pub(super) fn check_absent(values: &Values, size: usize) -> Result<()> {
    ensure!(
        !begins_with_labels(values, size),
        "its first column looks like labels, but only {} pixels follow, and the model takes {size}; \
         restore the missing column, or add a header if all are pixels",
        size - 1
    );
    Ok(())
}

fn column_of(values: &Values, width: usize, column: usize) -> Vec<f64> {
    (column..values.len()).step_by(width).map(|index| values.get(index).into()).collect()
}

/// A real corner pixel does not change from image to image while its neighbours stay blank.
fn begins_with_labels(values: &Values, width: usize) -> bool {
    let first = column_of(values, width, 0);
    let changes = first.windows(2).filter(|pair| pair[0] != pair[1]).count();
    let is_blank = |column| column_of(values, width, column).iter().all(|&value| value == 0.0);
    width >= columns::SMALLEST_IMAGE
        && 2 * changes >= first.len()
        && first.iter().all(|value| value.fract() == 0.0)
        && (1..=3).all(is_blank)
}
