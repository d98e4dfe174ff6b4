//! CSV with an image to a row.

use std::io::Read;

use anyhow::{Result, bail, ensure};
use tracing::info;
use volley_network::Shape;
use volley_network::table::{Row, Table};

use super::columns::{self, Header, Headings};
use super::labels::Unchecked;
use super::{Found, ImageArgs, Values, layout, limits, scale};

/// Which cells of a row hold what.
struct Columns {
    /// The numbers of cells that a row may have: remarks at its end may be left empty.
    widths: std::ops::RangeInclusive<usize>,
    /// The row that set the width.
    model_line: u64,
    pixels: Vec<usize>,
    label: LabelColumn,
}

#[derive(Clone, Copy, PartialEq)]
enum LabelColumn {
    Absent,
    Named(usize),
    /// There is one cell more than pixels, so `pixels` includes the label for now.
    AtOneEnd,
}

pub(super) fn read(source: impl Read, model: Shape, args: &ImageArgs) -> Result<Found> {
    let size = model.size();
    let mut table = Table::new(source)?;
    let mut headings = Headings::default();
    let mut columns = None;
    let (mut values, mut lines) = (Values::default(), Vec::new());
    let mut classes = Ok(Vec::new());
    while let Some(row) = table.next_row()? {
        let columns = match &mut columns {
            Some(columns) => columns,
            None if is_heading(&row, size, &headings) => {
                headings.push(&row)?;
                continue;
            }
            None => columns.insert(Columns::find(headings.header(size), &row, model)?),
        };
        columns.check_width(&row)?;
        limits::check_size(lines.len() + 1, size)?;
        lines.push(row.line());
        for &column in &columns.pixels {
            values.push(pixel(&row, column)?);
        }
        if let (LabelColumn::Named(column), Ok(list)) = (columns.label, &mut classes) {
            match row.number(column) {
                Ok(class) => list.push(class),
                Err(error) => classes = Err(error.into()),
            }
        }
    }
    let Some(columns) = columns else {
        bail!("it has no rows of numbers; expected an image to a row, as {size} pixels");
    };
    if columns.label == LabelColumn::AtOneEnd {
        classes = Ok(split_off_labels(&mut values, size));
    } else if headings.header(size).is_none() {
        ensure!(
            !begins_with_labels(&values, size),
            "its first column looks like labels, but only {} pixels follow, and the model takes \
             {size}; restore the missing column, or add a header if all are pixels",
            size - 1
        );
    }

    let pixel_max = match args.pixel_max {
        Some(given) => given,
        None => scale::of_untyped(&values, |index| format!("row {}", lines[index / size]))?,
    };
    let labelled = |classes| Unchecked { classes, lines: Some(lines), ..Unchecked::default() };
    let labels = (columns.label != LabelColumn::Absent).then(|| classes.map(labelled));
    Ok(Found { labels, ..layout::arrange_rows(values, pixel_max, model, args)? })
}

fn pixel(row: &Row, column: usize) -> Result<f32> {
    let value = row.number(column)? as f32;
    let (line, column) = (row.line(), column + 1);
    ensure!(value.is_finite(), "row {line}, column {column} is far too large; correct it");
    Ok(value)
}

fn is_heading(row: &Row, size: usize, above: &Headings) -> bool {
    let cells = row.cells();
    let is_short_title = cells.len() < size / 2 && cells[0].starts_with(char::is_alphabetic);
    let is_numbered_header = has_numbers_for_names(cells, size) && above.header(size).is_none();
    row.is_text() || is_short_title || is_numbered_header
}

/// pandas calls unnamed columns 0, 1, 2 and so on. Counting from 1 tells only beyond a byte.
fn has_numbers_for_names(cells: &[&str], size: usize) -> bool {
    let numbers: Vec<usize> = cells.iter().filter_map(|cell| cell.parse().ok()).collect();
    numbers.len() >= size.max(3)
        && numbers[0] <= usize::from(size > 255)
        && numbers.windows(2).all(|pair| pair[0].checked_add(1) == Some(pair[1]))
}

impl Columns {
    fn find(header: Option<&Header>, first: &Row, model: Shape) -> Result<Self> {
        let size = model.size();
        if let Some(header) = header {
            info!("taking row {} as the header", header.line);
            if let Some(pixels) = header.pixel_columns(size) {
                return Ok(Self::named(header, pixels));
            }
        }
        let (width, model_line) = match header {
            Some(header) => (header.names.len(), header.line),
            None => (first.cells().len(), first.line()),
        };
        let label_is_named = header.is_some_and(|header| header.label_column().is_some());
        let label = match width.checked_sub(size) {
            Some(0) if header.is_none() => LabelColumn::Absent,
            Some(1) if !label_is_named => LabelColumn::AtOneEnd,
            _ => bail!(
                "row {model_line} has {} cells for pixels, but the model takes {size} ({model}); \
                 give an image to a row, with or without a label before it",
                header.map_or(width, |header| header.value_columns().len())
            ),
        };
        Ok(Self { widths: width..=width, model_line, pixels: (0..width).collect(), label })
    }

    fn named(header: &Header, pixels: Vec<usize>) -> Self {
        let label = header.label_column();
        let mut is_used = vec![false; header.names.len()];
        pixels.iter().chain(&label).for_each(|&column| is_used[column] = true);
        if let Some(unused) = is_used.iter().position(|used| !used) {
            let count = is_used.iter().filter(|used| !**used).count();
            let name = &header.names[unused];
            info!("ignoring {count} of the columns, such as {name:?}; call a label column `label`");
        }
        let needed = is_used.iter().rposition(|&used| used).map_or(0, |last| last + 1);
        Self {
            widths: needed..=header.names.len(),
            model_line: header.line,
            pixels,
            label: label.map_or(LabelColumn::Absent, LabelColumn::Named),
        }
    }

    fn check_width(&self, row: &Row) -> Result<()> {
        let width = row.cells().len();
        ensure!(
            self.widths.contains(&width),
            "row {} has {width} cells, but row {} has {}; complete or remove one of them",
            row.line(),
            self.model_line,
            self.widths.end()
        );
        Ok(())
    }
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

/// Takes the label out of each row of `size + 1` values.
fn split_off_labels(values: &mut Values, size: usize) -> Vec<f64> {
    let width = size + 1;
    let (first, last) = (column_of(values, width, 0), column_of(values, width, size));
    let (label_column, end, labels) = match columns::label_is_last(&first, &last) {
        true => (size, "last", last),
        false => (0, "first", first),
    };
    info!("taking the {end} column as the label; a header with `label` in it settles that");
    let pixels = values.iter().enumerate().filter(|(index, _)| index % width != label_column);
    *values = pixels.map(|(_, value)| value).collect();
    labels
}
