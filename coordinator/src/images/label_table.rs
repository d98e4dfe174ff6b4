//! Labels in a text file: a bare list, or a column of a wider table.

use std::io::Read;

use anyhow::{Result, bail, ensure};
use tracing::info;
use volley_network::table::{Row, Table};

use super::columns::{self, Header, Headings, SMALLEST_IMAGE};
use super::labels::{Unchecked, one_hot_class};
use super::limits;

const UNNAMED_LABEL: &str = "no column is called `label`; give the column of classes that name";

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

pub(super) fn read(source: impl Read) -> Result<Unchecked> {
    let mut table = Table::new(source)?;
    let mut headings = Headings::default();
    let mut layout = None;
    let (mut classes, mut files, mut lines) = (Vec::new(), Vec::new(), Vec::new());
    let mut candidates = Candidates::default();
    while let Some(row) = table.next_row()? {
        let width = row.cells().len();
        let (form, widest, model_line) = match layout {
            Some(layout) => layout,
            None if is_heading(&row) => {
                headings.push(&row)?;
                continue;
            }
            None => {
                let header = headings.header(width);
                let (widest, line) =
                    header.map_or((width, row.line()), |h| (h.names.len(), h.line));
                *layout.insert((form_of(header, &row)?, widest, line))
            }
        };
        ensure!(
            width == widest || (width < widest && matches!(form, Form::Column { .. })),
            "row {} has {width} cells, but row {model_line} has {widest}; correct one of them",
            row.line()
        );
        limits::check_size(lines.len() + 1, 1)?;
        lines.push(row.line());
        match form {
            Form::Column { label, file } => {
                classes.push(row.number(label)?);
                let name_in = |column| row.cells().get(column).map_or("", |name: &&str| *name);
                files.extend(file.map(|column| name_in(column).to_owned()));
            }
            Form::Unnamed => candidates.push(row.numbers()?),
        }
    }
    match layout {
        None => bail!("it has no rows of numbers; give each image's class number, one to a row"),
        Some((Form::Unnamed, ..)) => classes = candidates.choose()?,
        Some(_) => {}
    }
    lines.resize(classes.len(), lines[0]);
    let files = (!files.is_empty()).then_some(files);
    Ok(Unchecked { classes, class_names: None, files, lines: Some(lines) })
}

fn is_heading(row: &Row) -> bool {
    let first = row.cells()[0];
    let is_words = !first.is_empty() && first.chars().all(|c| c.is_alphabetic() || c == ' ');
    // Such as `Exported,2020`. A file name would have a dot or a digit.
    let is_dated_title = is_words && row.cells().len() == 2;
    row.is_text() || is_dated_title || columns::names_a_label(row)
}

fn form_of(header: Option<&Header>, first: &Row) -> Result<Form> {
    if let Some(header) = header {
        info!("taking row {} as the header of the labels", header.line);
        let only_column = || <[usize; 1]>::try_from(header.value_columns()).ok().map(|[c]| c);
        if let Some(label) = header.label_column().or_else(only_column) {
            return Ok(Form::Column { label, file: header.file_column() });
        }
        ensure!(!header.value_columns().is_empty(), UNNAMED_LABEL);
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

    fn choose(self) -> Result<Vec<f64>> {
        let Self { first, last, one_hot, latest_row } = self;
        let width = latest_row.len();
        if let Some(classes) = one_hot.into_iter().collect() {
            info!("taking the rows as one-hot labels");
            return Ok(classes);
        }
        let is_list = width <= SMALLEST_IMAGE || latest_row.iter().all(|&value| value <= 9.0);
        if first.len() == 1 && is_list {
            info!("taking the only row as a list of labels");
            return Ok(latest_row);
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
        Ok(classes)
    }
}
