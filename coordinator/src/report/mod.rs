//! One self-contained HTML page about a run. It has no scripts and loads nothing.

mod classes;
mod gallery;
mod html;
mod precision;
#[cfg(test)]
mod tests;
mod timing;

use std::path::Path;

use anyhow::Result;

use crate::images::{ImageSet, Labels};
use crate::output_file;
use crate::predictions::Predictions;
use html::{escape, grouped, percent};
use precision::Precision;

/// What is known about a run. The page leaves out what is `None` or empty.
#[derive(Default)]
pub struct Report<'a> {
    /// The decrypted answers.
    pub predictions: Predictions<'a>,
    /// The true classes.
    pub labels: Option<&'a Labels>,
    /// The images themselves.
    pub images: Option<&'a ImageSet>,
    /// Each image's scores from the unencrypted model, on the same scale as the decrypted ones.
    pub plain_scores: Option<&'a [Vec<f64>]>,
    /// Short facts for the page's head, such as `("Model", "net.onnx")`.
    pub facts: &'a [(&'a str, String)],
    /// The seconds that each stage took, in the order to show.
    pub stage_seconds: &'a [(String, f64)],
    /// Who ran which task when.
    pub tasks: &'a [TaskSpan],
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

impl Report<'_> {
    /// Writes the page, whole or not at all.
    pub fn write_html(&self, path: &Path) -> Result<()> {
        output_file::write(path, |out| out.write_all(self.page().as_bytes()))
    }

    fn page(&self) -> String {
        let precision = self.plain_scores.map(|plain| Precision::of(self.predictions, plain));
        let beside_classes = [
            precision.as_ref().map(|precision| precision.section(self.predictions)),
            timing::stages(self.stage_seconds),
        ];
        let wide = [gallery::section(self), timing::timeline(self.tasks)];
        let facts = self.facts.iter().map(|(name, value)| {
            format!("<div><dt>{}</dt><dd>{}</dd></div>", escape(name), escape(value))
        });
        format!(
            include_str!("page.html"),
            style = include_str!("style.css"),
            facts = facts.collect::<String>(),
            headlines = self.headlines(precision.as_ref()),
            classes = classes::section(self),
            beside_classes = beside_classes.into_iter().flatten().collect::<String>(),
            wide = wide.into_iter().flatten().collect::<String>(),
            version = env!("CARGO_PKG_VERSION"),
        )
    }

    fn headlines(&self, precision: Option<&Precision>) -> String {
        let count = self.predictions.classes.len();
        let of_all = |part| format!("{} of {}", grouped(part), grouped(count));
        let mut tiles = vec![("Images", grouped(count), "classified".to_owned())];
        if self.labels.is_some() {
            let correct = count - self.mistakes().count();
            tiles.push(("Accuracy", percent(correct, count), of_all(correct) + " correct"));
        }
        if let Some(precision) = precision {
            let agreed = count - precision.disagreements.len();
            let detail = of_all(agreed) + " as unencrypted";
            tiles.push(("Agreement", percent(agreed, count), detail));
            let largest = html::small_number(precision.largest_error());
            tiles.push(("Largest score error", largest, "against the plain model".to_owned()));
        }
        let tile = |(name, value, detail)| format!("<li>{name}<b>{value}</b>{detail}</li>");
        tiles.into_iter().map(tile).collect()
    }

    /// The images whose prediction is not their label.
    fn mistakes(&self) -> impl Iterator<Item = usize> {
        let labels = self.labels.map_or(&[][..], |labels| &labels.classes);
        let pairs = labels.iter().zip(self.predictions.classes).enumerate();
        pairs.filter(|(_, (label, predicted))| label != predicted).map(|(image, _)| image)
    }

    /// As HTML.
    fn class_name(&self, class: usize) -> String {
        let name = self.labels.and_then(|labels| labels.class_names.as_ref()?.get(class));
        name.map_or_else(|| class.to_string(), |name| escape(name))
    }
}
