//! The rows of totals that spreadsheets put below a table's data.

use anyhow::{Result, ensure};
use tracing::warn;
use volley_network::table::Row;

use super::Values;
use crate::classes::Classes;

const TOTALS: [&str; 8] =
    ["total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "totaal"];
/// These could also be classes.
const AVERAGES: [&str; 5] = ["mean", "average", "avg", "median", "mittelwert"];

/// Whether the row calls itself a total or an average. It then says that the row is skipped.
pub(super) fn skips(row: &Row, label_column: Option<usize>, classes: &Classes) -> bool {
    let Some((column, cell)) = row.cells().iter().enumerate().find(|(_, cell)| !cell.is_empty())
    else {
        return false;
    };
    let is_among = |words: &[&str]| {
        words.iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
    };
    let is_summary = is_among(&TOTALS) || is_among(&AVERAGES) && label_column != Some(column);
    let is_skipped = is_summary && !classes.is_name(cell);
    if is_skipped {
        warn!("skipping row {}, which is called {cell:?}", row.line());
    }
    is_skipped
}

/// Refuses a last row that, under whatever name, adds up the others. `lines` are the rows' numbers.
pub(super) fn check_last(values: &Values, lines: &[u64]) -> Result<()> {
    let [_, _, .., last_line] = *lines else { return Ok(()) };
    let (width, last) = (values.len() / lines.len(), lines.len() - 1);
    let mut telling_columns = 0;
    for column in 0..width {
        let above = (0..last).map(|row| f64::from(values.get(row * width + column)));
        let total = f64::from(values.get(last * width + column));
        let (sum, size) = above.clone().fold((0.0, 0.0), |(s, a), v| (s + v, a + v.abs()));
        // The total is rounded as it is shown.
        if (total - sum).abs() > 2e-3 * size {
            return Ok(());
        }
        telling_columns += usize::from(above.filter(|&value| value != 0.0).count() > 1);
    }
    ensure!(
        telling_columns < 3,
        "row {last_line} is the total of the rows above it, and so no image; remove it"
    );
    Ok(())
}
