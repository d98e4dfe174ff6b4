//! CSV with an image to a row.

use std::io::Read;

use anyhow::{Result, bail, ensure};
use tracing::info;
use volley_network::Shape;
use volley_network::table::{Row, Table};

use super::columns::{Header, Headings};
use super::labels::{Label, Unchecked};
use super::scale::{Content, Evidence, Storage};
use super::{Found, ImageArgs, Values, label_column, layout, limits, summary_rows};
use crate::signature::Signature;

/// Which cells of a row hold what.
struct Columns {
    /// The numbers of cells that a row may have: remarks at its end may be left empty.
    widths: std::ops::RangeInclusive<usize>,
    /// The row that set the width.
    model_line: u64,
    /// Empty without a header.
    names: Vec<String>,
    pixels: Vec<usize>,
    label: LabelColumn,
}

#[derive(Clone, Copy, PartialEq)]
enum LabelColumn {
    Absent,
    Named(usize),
    /// It has no name, but holds words where all other cells are numbers.
    Words(usize),
    /// There is one cell more than pixels, so `pixels` includes the label for now.
    AtOneEnd,
}

impl LabelColumn {
    fn known(self) -> Option<usize> {
        match self {
            Self::Named(column) | Self::Words(column) => Some(column),
            Self::Absent | Self::AtOneEnd => None,
        }
    }
}

pub(super) fn read(source: impl Read, model: &Signature, args: &ImageArgs) -> Result<Found> {
    let size = model.input.size();
    let mut table = Table::new(source)?;
    let mut headings = Headings::default();
    let mut columns = None;
    let (mut values, mut lines, mut labels) = (Values::default(), Vec::new(), Vec::new());
    while let Some(row) = table.next_row()? {
        let columns = match &mut columns {
            Some(columns) => columns,
            None if is_heading(&row, size, &headings) => {
                headings.push(&row)?;
                continue;
            }
            None => columns.insert(Columns::find(headings.header(size), &row, model.input)?),
        };
        if summary_rows::skips(&row, columns.label.known(), &model.classes) {
            continue;
        }
        columns.check(&row, lines.first().copied())?;
        limits::check_size(lines.len() + 1, size)?;
        lines.push(row.line());
        for &column in &columns.pixels {
            values.push(pixel(&row, column)?);
        }
        labels.extend(columns.label.known().map(|column| Label::of_cell(&row, column)));
    }
    let Some(columns) = columns.filter(|_| !lines.is_empty()) else {
        bail!("it has no rows of numbers; expected an image to a row, as {size} pixels");
    };
    let header = headings.header(size);
    let content = header.map_or(Content::Unknown, |header| header.content(&columns.pixels));
    if let (Some(header), Content::Features) = (header, content) {
        let first = Vec::from_iter(columns.pixels.iter().take(3).map(|&it| &header.names[it]));
        info!("the columns must be in the order that the model learnt; they begin with {first:?}");
    }
    if columns.label == LabelColumn::AtOneEnd {
        labels = label_column::split_off(&mut values, content, model)?;
    } else if header.is_none() && columns.label == LabelColumn::Absent {
        label_column::check_absent(&values, size)?;
    }
    summary_rows::check_last(&values, &lines)?;

    let locate = &|index: usize| format!("row {}", lines[index / size]);
    let evidence = Evidence { values: &values, storage: Storage::Untyped, content, locate };
    let scale = evidence.decide(model, args)?;
    let column = columns.label.known();
    let labels = Unchecked { labels, lines: Some(lines), column, ..Unchecked::default() };
    let labels = (!labels.labels.is_empty()).then_some(Ok(labels));
    Ok(Found { labels, ..layout::arrange_rows(values, scale, model, args)? })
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
            Some(1) if !label_is_named => {
                let has_word = |&column: &usize| {
                    first.cells().get(column).is_some_and(|cell| cell.contains(char::is_alphabetic))
                        && first.number(column).is_err()
                };
                [0, size]
                    .into_iter()
                    .find(has_word)
                    .map_or(LabelColumn::AtOneEnd, LabelColumn::Words)
            }
            _ => bail!(
                "row {model_line} has {} cells for pixels, but the model takes {size} ({model}); \
                 give an image to a row, with or without a label before it",
                header.map_or(width, |header| header.value_columns().len())
            ),
        };
        let pixels = (0..width).filter(|&column| Some(column) != label.known()).collect();
        let names = header.map(|header| header.names.clone()).unwrap_or_default();
        Ok(Self { widths: width..=width, model_line, names, pixels, label })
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
            names: header.names.clone(),
            pixels,
            label: label.map_or(LabelColumn::Absent, LabelColumn::Named),
        }
    }

    fn check(&self, row: &Row, first_line: Option<u64>) -> Result<()> {
        let (line, width) = (row.line(), row.cells().len());
        if let Some(name) = self.names.get(width).filter(|_| width < *self.widths.start()) {
            bail!(
                "row {line}, column {} ({name:?}) is empty or missing; fill it in or remove the row",
                width + 1
            );
        }
        ensure!(
            self.widths.contains(&width),
            "row {line} has {width} cells, but row {} has {}; complete or remove one of them",
            self.model_line,
            self.widths.end()
        );
        if let (LabelColumn::Words(column), Some(first_line)) = (self.label, first_line) {
            ensure!(
                row.number(column).is_err(),
                "column {} holds a word in row {first_line} and a number in row {line}; correct one \
                 of them, or add a header that calls the column of classes `label`",
                column + 1
            );
        }
        Ok(())
    }
}
