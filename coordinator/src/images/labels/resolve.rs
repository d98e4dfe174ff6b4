//! Turns labels into the model's classes, or into a regression's targets.

use anyhow::{Result, anyhow, ensure};
use tracing::info;

use super::{Label, Labels, Unchecked};
use crate::classes::{Classes, Naming};
use crate::signature::Signature;

/// How many class names a message lists.
const LISTED_CLASSES: usize = 12;
/// How much of a bad label an error quotes.
const QUOTED_CHARS: usize = 40;

impl Label {
    fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(_) => None,
        }
    }

    fn named_in(&self, naming: &Naming) -> Option<usize> {
        match self {
            Self::Number(number) => naming.find(&number.to_string()),
            Self::Text(text) => naming.find(text),
        }
    }

    /// Taking a number for the class's place among the model's outputs.
    fn class(&self, classes: &Classes) -> Option<usize> {
        match self {
            Self::Number(number) => {
                let is_class = number.fract() == 0.0 && *number >= 0.0;
                Some(*number as usize).filter(|&class| is_class && class < classes.count())
            }
            Self::Text(text) => classes.namings().find_map(|it| it.find(text)).or_else(|| {
                let truth = ["false", "true"].iter().position(|it| text.eq_ignore_ascii_case(it));
                truth.filter(|_| classes.count() == 2)
            }),
        }
    }
}

impl Unchecked {
    /// Subfolders whose names can only be numbered by their order.
    fn unnumbered_folders(&self, model: &Signature) -> Option<&[String]> {
        let are_numbers = self.labels.iter().all(|label| label.number().is_some());
        self.folders.as_deref().filter(|_| !are_numbers && model.classes.names().is_none())
    }

    pub(super) fn lacks_folders(&self, model: &Signature) -> bool {
        self.unnumbered_folders(model).is_some_and(|found| found.len() < model.classes.count())
    }

    /// Keeps the first `count`, once all have proved to suit the model.
    pub(super) fn resolve(self, count: usize, model: &Signature) -> Result<Labels> {
        let known = &model.classes;
        if let Some(folders) = self.unnumbered_folders(model) {
            describe_folders(folders, known.count())?;
            let class_of = |label: &Label| match label {
                Label::Text(text) => folders.iter().position(|name| name == text),
                Label::Number(_) => None,
            };
            let classes = self.labels[..count].iter().filter_map(class_of).collect();
            return Ok(Labels::Classes { classes, folder_names: Some(folders.to_vec()) });
        }
        // Names may be numbers themselves, as when a model's classes are 1, 2 and 3.
        let all_named = |naming| self.labels.iter().map(|label| label.named_in(naming)).collect();
        let classes = known
            .namings()
            .find_map(all_named)
            .map_or_else(|| self.each(|label| label.class(known)), Ok::<Vec<usize>, _>);
        match classes {
            Ok(mut classes) => {
                classes.truncate(count);
                Ok(Labels::Classes { classes, folder_names: None })
            }
            Err(_) if model.may_be_regression() && self.labels.iter().any(is_a_value) => {
                let targets = self.each(Label::number);
                let mut targets = targets.map_err(|row| self.fault(row, "is no number"))?;
                targets.truncate(count);
                Ok(Labels::Targets(targets))
            }
            Err(row) => Err(self.no_class(row, known)),
        }
    }

    /// What `convert` makes of every label, or the first one that it rejects.
    fn each<T>(&self, convert: impl Fn(&Label) -> Option<T>) -> Result<Vec<T>, usize> {
        self.labels.iter().enumerate().map(|(row, label)| convert(label).ok_or(row)).collect()
    }

    fn no_class(&self, row: usize, known: &Classes) -> anyhow::Error {
        let last = known.count() - 1;
        match (&self.labels[row], known.names()) {
            (Label::Number(number), _) => anyhow!(
                "{} has the label {number}, but the model's classes are the whole numbers from 0 \
                 to {last}; correct it, or list the labels in the model's order with --classes",
                self.place(row)
            ),
            (Label::Text(text), _) if known.is_name(text) => {
                self.fault(row, "is the name of several classes")
            }
            (Label::Text(text), _) if text.contains(char::REPLACEMENT_CHARACTER) => {
                self.fault(row, "is in an unknown encoding (save the file as UTF-8)")
            }
            (_, Some(names)) => self.fault(row, &format!("is none of the classes {}", list(names))),
            (_, None) => self.fault(
                row,
                "is no class number (for labels that are names, list the names with --classes)",
            ),
        }
    }

    fn fault(&self, row: usize, problem: &str) -> anyhow::Error {
        let column = self.column.map(|column| format!(", column {}", column + 1));
        let place = self.place(row) + &column.unwrap_or_default();
        let shown: String = match &self.labels[row] {
            Label::Number(number) => number.to_string(),
            Label::Text(text) => text.chars().take(QUOTED_CHARS).collect(),
        };
        match (shown.is_empty(), &self.folders) {
            (true, _) => anyhow!("{place} is empty; fill it in or remove the row"),
            (_, Some(_)) => {
                anyhow!("{place} is in the folder {shown:?}, which {problem}; rename it")
            }
            _ => anyhow!("{place} holds {shown:?}, which {problem}; correct it"),
        }
    }
}

/// Whether it is a number that no binary classifier's label would be.
fn is_a_value(label: &Label) -> bool {
    label.number().is_some_and(|number| number != 0.0 && number != 1.0)
}

fn list(names: &[String]) -> String {
    let numbered = names.iter().enumerate().map(|(class, name)| format!("{class} = {name:?}"));
    let listed: Vec<String> = numbered.take(LISTED_CLASSES).collect();
    listed.join(", ") + if names.len() > LISTED_CLASSES { ", ..." } else { "" }
}

fn describe_folders(names: &[String], known: usize) -> Result<()> {
    let found = names.len();
    ensure!(
        found == known,
        "there are {found} subfolders, but the model has {known} classes; keep one for each class, \
         or name the classes with --classes"
    );
    info!("numbering subfolders in sorted order, as torchvision does: {}", list(names));
    Ok(())
}
