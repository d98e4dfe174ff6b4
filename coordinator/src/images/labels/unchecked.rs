//! Labels as a file has them, not yet held against the images and the model.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use tracing::info;
use volley_network::table::Row;

use crate::images::array::Array;

#[derive(Clone)]
pub enum Label {
    Number(f64),
    /// A class's name, or a mistake.
    Text(String),
}

impl Label {
    pub fn of_text(text: &str) -> Self {
        let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
        number.map_or_else(|| Self::Text(text.trim().to_owned()), Self::Number)
    }

    pub fn of_cell(row: &Row, column: usize) -> Self {
        let text = || Self::Text(row.cells().get(column).copied().unwrap_or_default().to_owned());
        row.number(column).map_or_else(|_| text(), Self::Number)
    }
}

#[derive(Default)]
pub struct Unchecked {
    pub labels: Vec<Label>,
    /// The file that each label is for, if the source says.
    pub files: Option<Vec<String>>,
    /// The source has no order, so only those names can match labels to images.
    pub needs_file_names: bool,
    /// Each label's row, if the source is a table.
    pub lines: Option<Vec<u64>>,
    /// Their column there, counted from 0.
    pub column: Option<usize>,
    /// If the labels are subfolders: the names of them all, sorted.
    pub folders: Option<Vec<String>>,
}

impl FromIterator<Label> for Unchecked {
    fn from_iter<I: IntoIterator<Item = Label>>(labels: I) -> Self {
        Self { labels: labels.into_iter().collect(), ..Self::default() }
    }
}

/// The position of the only 1 among zeros.
pub(super) fn one_hot_class(row: impl Iterator<Item = f64>) -> Option<f64> {
    let mut set = row.enumerate().filter(|&(_, value)| value != 0.0);
    match (set.next(), set.next()) {
        (Some((class, 1.0)), None) => Some(class as f64),
        _ => None,
    }
}

impl Unchecked {
    pub fn from_array(Array { dimensions, values, .. }: Array) -> Result<Self> {
        let classes: Vec<f64> = match dimensions[..] {
            [_] | [_, 1] => values.iter().map(f64::from).collect(),
            [rows, width] => (0..rows)
                .map(|row| {
                    let cells = (0..width).map(|column| values.get(row * width + column).into());
                    one_hot_class(cells).with_context(|| {
                        format!("row {row} (counted from 0) is not one-hot; save class numbers")
                    })
                })
                .collect::<Result<_>>()?,
            _ => bail!("its shape is {dimensions:?}, not a list of classes; are these the images?"),
        };
        Ok(classes.into_iter().map(Label::Number).collect())
    }

    /// Where both sides name their files, the names decide and not the order.
    pub(super) fn in_order_of(self, names: Option<&[String]>) -> Result<Self> {
        ensure!(
            names.is_some() || !self.needs_file_names,
            "it gives labels by name, but the images have no file names; give a list in their order"
        );
        let (Some(names), Some(files)) = (names, &self.files) else { return Ok(self) };
        let mut rows: HashMap<&str, Option<usize>> = HashMap::new();
        let files: Vec<String> = files.iter().map(|file| file.replace('\\', "/")).collect();
        for (row, file) in files.iter().enumerate() {
            // A table may spell a path from further up than the images' folder.
            let tails = file.match_indices('/').map(|(slash, _)| &file[slash + 1..]);
            for key in tails.chain([file.as_str()]) {
                rows.entry(key).and_modify(|ambiguous| *ambiguous = None).or_insert(Some(row));
            }
        }
        let row_for = |name: &String| {
            let file_name = name.rsplit('/').next().unwrap_or(name);
            let stem = file_name.rsplit_once('.').map_or(file_name, |(stem, _)| stem);
            [name, file_name, stem].into_iter().find_map(|key| rows.get(key).copied())?
        };
        let order: Vec<Option<usize>> = names.iter().map(row_for).collect();
        let are_row_numbers = files.iter().all(|file| file.parse::<u64>().is_ok());
        if let Some(unmatched) = order.iter().position(Option::is_none) {
            let name = &names[unmatched];
            ensure!(are_row_numbers, "it has no label, or several, for {name:?}; give it one");
            info!("matching labels to pictures by their order");
            return Ok(self);
        }
        info!("matching labels to pictures by file name");
        let order = order.into_iter().flatten();
        Ok(Self {
            labels: order.clone().map(|row| self.labels[row].clone()).collect(),
            lines: self.lines.map(|lines| order.map(|row| lines[row]).collect()),
            files: Some(names.to_vec()),
            ..self
        })
    }

    pub(super) fn place(&self, label: usize) -> String {
        match (&self.lines, &self.files) {
            (Some(lines), _) => format!("row {}", lines[label]),
            (_, Some(files)) => format!("{:?}", files[label]),
            _ => format!("row {label} (counted from 0)"),
        }
    }

    pub(super) fn wrong_count(&self, images: usize) -> String {
        let count = self.labels.len();
        let lines = self.lines.as_deref().unwrap_or_default();
        let detail = if count > images {
            format!("the first one too many is {}", self.place(images))
        } else {
            let gap = lines.windows(2).find(|pair| pair[1] > pair[0] + 1);
            let gap = gap.map(|pair| format!(", and row {} has none", pair[0] + 1));
            let (first, last) = (self.place(0), self.place(count - 1));
            format!("they run from {first} to {last}{}", gap.unwrap_or_default())
        };
        format!("it has {count} labels for {images} images: {detail}; give one for each image")
    }
}
