//! The predictions file, as CSV or JSON.

use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

use super::{Answer, Answers};
use crate::output_file;

/// A cell that starts with one of these is a formula to a spreadsheet.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// An image without an answer has nulls.
#[derive(Serialize)]
struct Record<'a> {
    image: Value,
    prediction: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    class_name: Option<Option<&'a str>>,
    scores: Option<&'a [f64]>,
}

impl Answers {
    /// Writes JSON if the name ends in `.json`, and otherwise CSV, whole or not at all.
    pub fn write(&self, path: &Path) -> Result<()> {
        let is_json = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"));
        output_file::write(
            path,
            |out| if is_json { self.write_json(out) } else { self.write_csv(out) },
        )
    }

    /// The class's name comes last, so that no other column moves.
    fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let outputs = self.outputs;
        write!(out, "image,prediction")?;
        (0..outputs).try_for_each(|n| write!(out, ",score_{n}"))?;
        writeln!(out, "{}", if self.class_names.is_some() { ",class_name" } else { "" })?;
        for (image, answer) in self.each.iter().enumerate() {
            write!(out, "{},", text_cell(&self.name(image)))?;
            match answer {
                Some(answer) if self.is_regression => write!(out, "{}", answer.scores[0])?,
                Some(answer) => write!(out, "{}", answer.class)?,
                None => write!(out, "{}", ",".repeat(outputs))?,
            }
            answer
                .iter()
                .flat_map(|it| &it.scores)
                .try_for_each(|score| write!(out, ",{score}"))?;
            if let Some(name) = self.class_name_of(answer) {
                write!(out, ",{}", text_cell(name.unwrap_or_default()))?;
            }
            writeln!(out)?;
        }
        Ok(())
    }

    /// A list with a record to a line.
    fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        for (image, answer) in self.each.iter().enumerate() {
            let prediction = |answer: &Answer| match self.is_regression {
                true => answer.scores[0].into(),
                false => answer.class.into(),
            };
            let record = Record {
                image: self
                    .names
                    .as_ref()
                    .map_or(image.into(), |names| names[image].clone().into()),
                prediction: answer.as_ref().map(prediction),
                class_name: self.class_name_of(answer),
                scores: answer.as_ref().map(|answer| &answer.scores[..]),
            };
            writeln!(out, "{}", if image == 0 { "[" } else { "," })?;
            serde_json::to_writer(&mut *out, &record)?;
        }
        writeln!(out, "\n]")
    }

    /// `None` if classes have no names.
    fn class_name_of(&self, answer: &Option<Answer>) -> Option<Option<&str>> {
        let names = self.class_names.as_ref()?;
        Some(answer.as_ref().map(|answer| names[answer.class].as_str()))
    }
}

/// Also quotes semicolons, tabs and spaces: some spreadsheets split there, and what follows could
/// be a formula.
fn text_cell(text: &str) -> String {
    let is_formula = text.trim_start().starts_with(FORMULA_STARTS) && text.parse::<f64>().is_err();
    let guard = if is_formula { "'" } else { "" };
    if text.contains([',', ';', '"']) || text.contains(char::is_whitespace) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}
