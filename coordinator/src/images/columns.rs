//! What a table's header says about its columns.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, ensure};
use volley_network::table::Row;

use super::limits::MAX_HEADING_ROWS;
use super::scale::Content;

/// A shorter row of numbers is not judged by what images usually look like.
pub(super) const SMALLEST_IMAGE: usize = 64;
/// In order of precedence.
const LABEL_NAMES: [&str; 9] =
    ["label", "labels", "class", "target", "digit", "category", "class_id", "y_true", "y"];
const FILE_NAMES: [&str; 10] = [
    "filename",
    "file_name",
    "file",
    "path",
    "image",
    "image_name",
    "name",
    "image_id",
    "imageid",
    "id",
];
/// What pandas and R call the row numbers that they add.
const INDEX_NAMES: [&str; 3] = ["", "index", "unnamed: 0"];

const REMARK_NAMES: [&str; 6] = ["remark", "remarks", "note", "notes", "comment", "comments"];

/// The column names, in lower case.
pub(super) struct Header {
    pub(super) line: u64,
    pub(super) names: Vec<String>,
}

/// The rows above a table's data: titles, the header, units.
#[derive(Default)]
pub(super) struct Headings(Vec<Header>);

impl Headings {
    pub(super) fn push(&mut self, row: &Row) -> Result<()> {
        ensure!(
            self.0.len() < MAX_HEADING_ROWS,
            "there are no numbers up to row {}; give pixels as numbers, and for labels that are \
             names, list the names with --classes",
            row.line()
        );
        let names = row.cells().iter().map(|name| name.to_lowercase()).collect();
        self.0.push(Header { line: row.line(), names });
        Ok(())
    }

    /// Of the rows with `least_width` cells, the one that names a label, or else the most names.
    pub(super) fn header(&self, least_width: usize) -> Option<&Header> {
        let wide = self.0.iter().filter(|header| header.names.len() >= least_width);
        wide.max_by_key(|header| (header.label_column().is_some(), header.distinct_names()))
    }
}

pub(super) fn is_label_name(cell: &str) -> bool {
    LABEL_NAMES.iter().any(|name| cell.eq_ignore_ascii_case(name))
}

/// Without a header the label comes first, unless only the last column looks like one.
pub(super) fn label_is_last(first: &[f64], last: &[f64]) -> bool {
    let varies = |column: &[f64]| column.iter().any(|&value| value != column[0]);
    let is_whole = |column: &[f64]| column.iter().all(|value| value.fract() == 0.0);
    is_whole(last) && (!is_whole(first) || (varies(last) && !varies(first)))
}

impl Header {
    pub(super) fn label_column(&self) -> Option<usize> {
        let is_coordinate = |&column: &usize| self.names[column] == "y" && self.has_x_and_z();
        self.find(&LABEL_NAMES).filter(|column| !is_coordinate(column))
    }

    fn has_x_and_z(&self) -> bool {
        self.find(&["x"]).is_some() && self.find(&["z"]).is_some()
    }

    /// Columns with names of their own are features. Numbered ones may be either.
    pub(super) fn content(&self, columns: &[usize]) -> Content {
        let families: HashSet<String> =
            columns.iter().map(|&column| without_digits(&self.names[column])).collect();
        let names_pixels = |name: &String| name.starts_with("pix") || name.starts_with("px");
        match families.len() {
            ..=2 if families.iter().any(names_pixels) => Content::Pixels,
            // As in `r0, g0, b0, r1` and so on.
            few if 4 * few <= columns.len() && few <= 4 || few == 1 => Content::Unknown,
            _ => Content::Features,
        }
    }

    pub(super) fn file_column(&self) -> Option<usize> {
        self.find(&FILE_NAMES)
    }

    fn find(&self, wanted: &[&str]) -> Option<usize> {
        wanted.iter().find_map(|wanted| self.names.iter().position(|name| name == wanted))
    }

    fn distinct_names(&self) -> usize {
        self.names.iter().collect::<HashSet<_>>().len()
    }

    /// The columns that are neither the label, nor a row's name or number, nor a remark.
    pub(super) fn value_columns(&self) -> Vec<usize> {
        let label = self.label_column();
        let identifies = |name: &str| {
            [&FILE_NAMES[..], &INDEX_NAMES, &REMARK_NAMES].iter().any(|names| names.contains(&name))
                || name.strip_suffix("id").is_some_and(|rest| rest.ends_with(['_', ' ', '-']))
        };
        (0..self.names.len()).filter(|&c| Some(c) != label && !identifies(&self.names[c])).collect()
    }

    /// The `size` columns of an image in the order of its pixels, if the names single them out.
    pub(super) fn pixel_columns(&self, size: usize) -> Option<Vec<usize>> {
        if self.names.len() == size && self.label_column().is_none() && self.find(&[""]).is_none() {
            return Some(self.in_numbered_order((0..size).collect()));
        }
        let columns = self.value_columns();
        if columns.len() == size {
            return Some(self.in_numbered_order(columns));
        }
        let mut families: HashMap<String, Vec<usize>> = HashMap::new();
        for column in columns {
            families.entry(without_digits(&self.names[column])).or_default().push(column);
        }
        let mut fitting = families.into_values().filter(|family| family.len() == size);
        let family = fitting.next().filter(|_| fitting.next().is_none())?;
        Some(self.in_numbered_order(family))
    }

    /// Sorts `pixel0, pixel1, ...` by number. Names like `1x2` do not say which number is the
    /// row, so they are only turned round when they run backwards.
    fn in_numbered_order(&self, mut columns: Vec<usize>) -> Vec<usize> {
        let numbers = |&column: &usize| -> Vec<u64> {
            let runs = self.names[column].split(|c: char| !c.is_ascii_digit());
            runs.filter_map(|run| run.parse().ok()).collect()
        };
        let family = |&column: &usize| without_digits(&self.names[column]);
        if !columns.windows(2).all(|pair| family(&pair[0]) == family(&pair[1])) {
            return columns;
        }
        if columns.iter().all(|column| numbers(column).len() == 1) {
            columns.sort_by_cached_key(numbers);
        } else if columns.windows(2).all(|pair| numbers(&pair[0]) > numbers(&pair[1])) {
            columns.reverse();
        }
        columns
    }
}

fn without_digits(name: &str) -> String {
    name.replace(|c: char| c.is_ascii_digit(), "")
}
