//! One self-contained HTML page about a run. It has no scripts and loads nothing.

mod classes;
mod gallery;
mod html;
mod precision;
#[cfg(test)]
mod tests;
mod timing;
mod values;

use std::path::Path;

use anyhow::Result;

use crate::answers::{Answers, Summary};
use crate::images::{ImageSet, Labels};
use crate::output_file;
use html::{escape, grouped, percent, small_number};

/// What is known about a run. The page leaves out what is `None` or empty.
pub struct Report {
    pub answers: Answers,
    /// The images themselves.
    pub images: Option<ImageSet>,
    /// Short facts for the page's head, such as `("Model", "net.onnx")`.
    pub facts: Vec<(&'static str, String)>,
    /// The seconds that each stage took, in the order to show.
    pub stage_seconds: Vec<(String, f64)>,
    /// Who ran which task when.
    pub tasks: Vec<TaskSpan>,
}

/// One task on the timeline.
#[derive(Clone, Debug)]
pub struct TaskSpan {
    /// The worker's name.
    pub worker: String,
    /// The stage's name. Each stage gets a colour.
    pub stage: String,
    /// Seconds since any moment that all tasks share.
    pub start: f64,
    /// Likewise.
    pub end: f64,
}

impl Report {
    /// Writes the page, whole or not at all.
    pub fn write_html(&self, path: &Path) -> Result<()> {
        output_file::write(path, |out| out.write_all(self.page().as_bytes()))
    }

    pub fn page(&self) -> String {
        let summary = self.answers.summary();
        let beside_classes =
            [precision::section(&self.answers), timing::stages(&self.stage_seconds)];
        let wide = [gallery::section(self), timing::timeline(&self.tasks)];
        let facts = self.facts.iter().map(|(name, value)| {
            format!("<div><dt>{}</dt><dd>{}</dd></div>", escape(name), escape(value))
        });
        let missing = self.answers.check().err().map(|missing| missing.to_string());
        let warnings = missing.iter().chain(&summary.warning).map(|warning| {
            format!("<section><b class=\"wrong\">Warning:</b> {}.</section>", escape(warning))
        });
        format!(
            include_str!("page.html"),
            style = include_str!("style.css"),
            facts = facts.collect::<String>(),
            warnings = warnings.collect::<String>(),
            headlines = headlines(&summary),
            classes = match self.answers.is_regression {
                true => values::section(&self.answers),
                false => classes::section(self),
            },
            beside_classes = beside_classes.into_iter().flatten().collect::<String>(),
            wide = wide.into_iter().flatten().collect::<String>(),
            version = env!("CARGO_PKG_VERSION"),
        )
    }

    fn class_names(&self) -> Option<&[String]> {
        match &self.answers.labels {
            Some(Labels::Classes { folder_names: Some(names), .. }) => Some(names),
            _ => self.answers.class_names.as_deref(),
        }
    }

    /// As HTML.
    fn class_name(&self, class: usize) -> String {
        self.class_names().map_or_else(|| class.to_string(), |names| escape(&names[class]))
    }
}

fn headlines(summary: &Summary) -> String {
    let count = summary.images;
    let of_all = |part| format!("{} of {}", grouped(part), grouped(count));
    let mut tiles =
        vec![("Images", grouped(count - summary.unanswered.len()), "answered".to_owned())];
    if let Some(correct) = summary.accuracy.as_ref().map(|accuracy| accuracy.correct) {
        tiles.push(("Accuracy", percent(correct, count), of_all(correct) + " correct"));
    }
    if let Some(errors) = &summary.errors {
        let detail = format!("RMS error {}", small_number(errors.root_mean_square_error));
        tiles.push(("Mean absolute error", small_number(errors.mean_absolute_error), detail));
    }
    if let Some(agreement) = &summary.agreement {
        let detail =
            of_all(agreement.agreeing) + " as Volley's own unencrypted run of the original model";
        tiles.push(("Agreement", percent(agreement.agreeing, count), detail));
        let largest = small_number(agreement.largest_score_error);
        tiles.push(("Largest score error", largest, "against the same".to_owned()));
    }
    let tile = |(name, value, detail)| format!("<li>{name}<b>{value}</b>{detail}</li>");
    tiles.into_iter().map(tile).collect()
}
