//! The predictions file: `image,prediction,score_0,...`.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use anyhow::Result;

use crate::output_file;

/// A cell that starts with one of these is a formula to a spreadsheet.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// The answers for a set of images, in their order.
#[derive(Clone, Copy, Default)]
pub struct Predictions<'a> {
    /// The predicted class of each image.
    pub classes: &'a [usize],
    /// The scores of each image.
    pub scores: &'a [Vec<f64>],
    /// Their file names. Without them, images go by their number from 0.
    pub names: Option<&'a [String]>,
}

impl Predictions<'_> {
    /// What an image is called in the CSV and in the report.
    pub fn name(&self, image: usize) -> Cow<'_, str> {
        self.names.map_or_else(|| image.to_string().into(), |names| names[image].as_str().into())
    }

    /// Writes the CSV, whole or not at all.
    pub fn write_csv(&self, path: &Path) -> Result<()> {
        output_file::write(path, |out| self.write_rows(out))
    }

    fn write_rows(&self, out: &mut dyn Write) -> std::io::Result<()> {
        write!(out, "image,prediction")?;
        (0..self.scores.first().map_or(0, Vec::len)).try_for_each(|n| write!(out, ",score_{n}"))?;
        writeln!(out)?;
        for (image, (class, scores)) in self.classes.iter().zip(self.scores).enumerate() {
            write!(out, "{},{class}", text_cell(&self.name(image)))?;
            scores.iter().try_for_each(|score| write!(out, ",{score}"))?;
            writeln!(out)?;
        }
        Ok(())
    }
}

/// Also quotes semicolons, tabs and spaces: some spreadsheets split there, and what follows could
/// be a formula.
fn text_cell(text: &str) -> String {
    let guard = if text.trim_start().starts_with(FORMULA_STARTS) { "'" } else { "" };
    if text.contains([',', ';', '"']) || text.contains(char::is_whitespace) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn csv_of(predictions: Predictions) -> String {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("predictions.csv");
        predictions.write_csv(&path).unwrap();
        std::fs::read_to_string(path).unwrap()
    }

    #[test]
    fn unnamed_images_count_from_zero() {
        let scores = [vec![-1.5, 2.0], vec![0.125, 0.0]];
        assert_eq!(
            csv_of(Predictions { classes: &[1, 0], scores: &scores, names: None }),
            "image,prediction,score_0,score_1\n0,1,-1.5,2\n1,0,0.125,0\n"
        );
    }

    #[test]
    fn names_stay_text() {
        let cases = [
            ("7/a-1.png", "7/a-1.png"),
            ("=SUM(A1).png", "'=SUM(A1).png"),
            ("\t@x.png", "'\t@x.png"),
            ("-1,\"2\"\n.png", "'-1,\"2\"\n.png"),
            ("a;=1.png", "a;=1.png"),
        ];
        let names = cases.map(|(name, _)| name.to_owned());
        let scores = vec![vec![1.0]; cases.len()];
        let text = csv_of(Predictions { classes: &[0; 5], scores: &scores, names: Some(&names) });
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let cells: Vec<String> = reader.records().map(|row| row.unwrap()[0].to_owned()).collect();
        assert_eq!(cells, cases.map(|(_, cell)| cell));
        assert!(text.contains("\"a;=1.png\","), "{text}");
    }
}
