//! Labels in a text file: a bare list, or a column of a wider table.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use tracing::info;
use volley_network::table::{Row, Table};

use super::unchecked::{Label, Unchecked, one_hot_class};
use crate::classes::Classes;
use crate::images::columns::{self, Header, Headings, SMALLEST_IMAGE};
use crate::images::{limits, summary_rows};

const UNNAMED_LABEL: &str = "no column is called `label`; give the column of classes that name";
const NO_LABELS: &str = "it has no rows of labels; give each image's class number, one to a row, \
    or for labels that are names, list the names with --classes";

#[derive(Clone, Copy)]
enum Form {
    Column {
        label: usize,
        file: Option<usize>,
    },
    /// Nothing names the label: rows of numbers are judged once all are seen.
    Unnamed,
}

/// What is kept of rows in [`Form::Unnamed`], which may be whole images.
#[derive(Default)]
struct Candidates {
    first: Vec<f64>,
    last: Vec<f64>,
    one_hot: Vec<Option<f64>>,
    latest_row: Vec<f64>,
}

pub(super) fn read(source: impl Read, classes: &Classes) -> Result<Unchecked> {
    let mut table = Table::new(source)?;
    let mut headings = Headings::default();
    let mut layout = None;
    let (mut labels, mut files, mut lines) = (Vec::new(), Vec::new(), Vec::new());
    let mut candidates = Candidates::default();
    while let Some(row) = table.next_row()? {
        let width = row.cells().len();
        let (form, widest, model_line) = match layout {
            Some(layout) => layout,
            None if is_heading(&row, &headings, classes) => {
                headings.push(&row)?;
                continue;
            }
            None => {
                let header = headings.header(width);
                let (widest, line) =
                    header.map_or((width, row.line()), |h| (h.names.len(), h.line));
                *layout.insert((form_of(header, &row, classes)?, widest, line))
            }
        };
        if summary_rows::skips(&row, form.label_column(), classes) {
            continue;
        }
        ensure!(
            width == widest || (width < widest && matches!(form, Form::Column { .. })),
            "row {} has {width} cells, but row {model_line} has {widest}; correct one of them",
            row.line()
        );
        limits::check_size(lines.len() + 1, 1)?;
        lines.push(row.line());
        match form {
            Form::Column { label, file } => {
                labels.push(Label::of_cell(&row, label));
                let name_in = |column| row.cells().get(column).map_or("", |name: &&str| *name);
                files.extend(file.map(|column| name_in(column).to_owned()));
            }
            Form::Unnamed => candidates.push(row.numbers()?),
        }
    }
    let Some((form, width, _)) = layout.filter(|_| !lines.is_empty()) else {
        let list = headings.header(1).and_then(|row| names_in(row, classes));
        return Ok(list.context(NO_LABELS)?.into_iter().collect());
    };
    if let Form::Unnamed = form {
        let column_names = headings.header(width).and_then(|header| names_in(header, classes));
        labels = candidates.choose(column_names)?;
    }
    lines.resize(labels.len(), lines[0]);
    let files = (!files.is_empty()).then_some(files);
    let column = form.label_column();
    Ok(Unchecked { labels, files, lines: Some(lines), column, ..Unchecked::default() })
}

impl Form {
    fn label_column(self) -> Option<usize> {
        match self {
            Self::Column { label, .. } => Some(label),
            Self::Unnamed => None,
        }
    }
}

/// A row of nothing but class names is a list of labels, or the header of one-hot columns.
fn names_in(row: &Header, classes: &Classes) -> Option<Vec<Label>> {
    row.names.iter().map(|name| classes.is_name(name).then(|| Label::of_text(name))).collect()
}

fn is_heading(row: &Row, above: &Headings, classes: &Classes) -> bool {
    let cells = row.cells();
    if cells.iter().any(|cell| columns::is_label_name(cell) && !classes.is_name(cell)) {
        return true;
    }
    // Below a header that names the label, a word in its column is a label, right or wrong.
    if let Some(column) = above.header(cells.len()).and_then(Header::label_column) {
        let is_unit = |cell: &&str| matches!(*cell, "" | "-") || cell.starts_with(['(', '[']);
        let names_a_file = cells.iter().any(|cell| cell.contains('.'));
        return row.is_text() && cells.get(column).is_none_or(is_unit) && !names_a_file;
    }
    let names = cells.iter().filter(|cell| classes.is_name(cell)).count();
    if names > 0 {
        return names > 1 && names == cells.len();
    }
    let is_words = !cells[0].is_empty() && cells[0].chars().all(|c| c.is_alphabetic() || c == ' ');
    // Such as `Exported,2020`. A file name would have a dot or a digit.
    let is_dated_title = is_words && cells.len() == 2;
    row.is_text() || is_dated_title
}

fn form_of(header: Option<&Header>, first: &Row, classes: &Classes) -> Result<Form> {
    let named = first.cells().iter().position(|cell| classes.is_name(cell));
    if let Some(header) = header {
        info!("taking row {} as the header of the labels", header.line);
        let only_column = || <[usize; 1]>::try_from(header.value_columns()).ok().map(|[c]| c);
        if let Some(label) = header.label_column().or(named).or_else(only_column) {
            return Ok(Form::Column { label, file: header.file_column() });
        }
        ensure!(!header.value_columns().is_empty(), UNNAMED_LABEL);
    }
    if let Some(label) = named {
        return Ok(Form::Column { label, file: (first.cells().len() == 2).then(|| 1 - label) });
    }
    Ok(match first.cells().len() {
        1 => Form::Column { label: 0, file: None },
        2 if first.number(0).is_err() => Form::Column { label: 1, file: Some(0) },
        2 if first.number(1).is_err() => Form::Column { label: 0, file: Some(1) },
        _ if header.is_some() && first.numbers().ok().and_then(class_of).is_none() => {
            bail!(UNNAMED_LABEL)
        }
        _ => Form::Unnamed,
    })
}

fn class_of(row: Vec<f64>) -> Option<f64> {
    one_hot_class(row.into_iter())
}

impl Candidates {
    fn push(&mut self, row: Vec<f64>) {
        self.first.extend(row.first());
        self.last.extend(row.last());
        self.one_hot.push(one_hot_class(row.iter().copied()));
        self.latest_row = row;
    }

    /// `column_names` are those of one-hot columns, if they are the classes'.
    fn choose(self, column_names: Option<Vec<Label>>) -> Result<Vec<Label>> {
        let Self { first, last, one_hot, latest_row } = self;
        let width = latest_row.len();
        if let Some(columns) = one_hot.into_iter().collect::<Option<Vec<f64>>>() {
            info!("taking the rows as one-hot labels");
            let label = |column: f64| match &column_names {
                Some(names) => names[column as usize].clone(),
                None => Label::Number(column),
            };
            return Ok(columns.into_iter().map(label).collect());
        }
        let is_list = width <= SMALLEST_IMAGE || latest_row.iter().all(|&value| value <= 9.0);
        if first.len() == 1 && is_list {
            info!("taking the only row as a list of labels");
            return Ok(latest_row.into_iter().map(Label::Number).collect());
        }
        let counts_rows = first.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
        let (end, classes) = match columns::label_is_last(&first, &last) {
            false if !(width == 2 && counts_rows) => ("first", first),
            _ => ("last", last),
        };
        ensure!(
            classes.len() == 1 || classes.iter().any(|&class| class != 0.0),
            "neither its first nor its last column looks like labels; add a header that calls \
             the column of classes `label`"
        );
        info!("taking the {end} column as the label; a header with `label` in it settles that");
        Ok(classes.into_iter().map(Label::Number).collect())
    }
}
