//! Gathers decrypted scores, and turns them into the summary, the CSV and the report.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use tracing::{info, warn};
use volley_network::{Error, OutputFunction, Plan};

use crate::files;
use crate::images::Labels;
use crate::pipeline::Batching;
use crate::predictions::Predictions;
use crate::report::Report;

/// Raw scores, by image.
pub type Scores = Vec<Vec<f64>>;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArgs {
    /// Write the predictions and scores as CSV
    #[arg(long, env = "VOLLEY_OUT", value_name = "FILE")]
    out: Option<PathBuf>,

    /// Write a self-contained HTML page about the results
    #[arg(long, env = "VOLLEY_REPORT", value_name = "FILE")]
    report: Option<PathBuf>,

    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl OutputArgs {
    pub fn check(&self, inputs: &[Option<&Path>]) -> Result<()> {
        let are_one = self.out.is_some() && self.out == self.report;
        ensure!(!are_one, "--out and --report name the same file. Give each its own");
        self.out.iter().chain(&self.report).try_for_each(|path| files::check_output(path, inputs))
    }

    pub fn wants_report(&self) -> bool {
        self.report.is_some()
    }

    pub fn write(&self, report: &Report) -> Result<()> {
        if let Some(path) = &self.out {
            report.predictions.write_csv(path)?;
            info!("wrote the predictions to {}", path.display());
        }
        if let Some(path) = &self.report {
            report.write_html(path)?;
            info!("wrote the report to {}", path.display());
        }
        Ok(())
    }
}

/// Some batches outgrew the plan's headroom. It has an exit code of its own.
#[derive(Debug)]
pub struct Overflow {
    batches: Vec<usize>,
    batch_size: usize,
}

impl std::error::Error for Overflow {}

impl std::fmt::Display for Overflow {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let runs = self.batches.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
            [first, .., last] => format!("batches {first} to {last}"),
            _ => format!("batch {}", run[0]),
        });
        write!(
            f,
            "overflow in {} (of {} images each, counted from 0), so no predictions were written. \
             Values grew beyond what the plan leaves room for. Check the pixels' scale \
             (--pixel-max), or plan for images like these with --calibrate",
            runs.collect::<Vec<_>>().join(", "),
            self.batch_size
        )
    }
}

/// The answers so far. Batches are added in order.
pub struct Answers {
    batching: Batching,
    function: OutputFunction,
    classes: Vec<usize>,
    scores: Scores,
    overflowed: Vec<usize>,
    comparison: Option<Comparison>,
    /// Only a report needs them kept.
    plain_scores: Option<Scores>,
}

#[derive(Clone, Copy, Default, Serialize)]
struct Comparison {
    agreeing: usize,
    largest_score_error: f64,
}

impl Answers {
    pub fn new(plan: &Plan, images: usize, keeps_plain_scores: bool) -> Self {
        Self {
            batching: Batching { images, batch_size: plan.batch_size() },
            function: plan.output_function(),
            classes: Vec::new(),
            scores: Vec::new(),
            overflowed: Vec::new(),
            comparison: None,
            plain_scores: keeps_plain_scores.then(Vec::new),
        }
    }

    /// An overflow is kept for [`Self::check`], so that every such batch gets named.
    pub fn add(
        &mut self,
        batch: usize,
        decrypted: Result<Scores, Error>,
        plain: Option<Scores>,
    ) -> Result<()> {
        let images = self.batching.images_of(batch);
        if let Err(Error::Overflow { .. }) = decrypted {
            warn!("batch {batch} (images {} to {}) overflowed", images.start, images.end - 1);
            self.overflowed.push(batch);
            return Ok(());
        }
        let decrypted = decrypted.with_context(|| format!("cannot decrypt batch {batch}"))?;
        ensure!(decrypted.len() >= images.len(), "batch {batch} lacks some of its images");
        let mut plain = plain.into_iter().flatten();
        for mut scores in decrypted.into_iter().take(images.len()) {
            let class = class_of(&scores);
            self.function.apply(&mut scores);
            if let Some(plain) = plain.next() {
                self.compare(class, &scores, plain);
            }
            self.classes.push(class);
            self.scores.push(scores);
        }
        Ok(())
    }

    fn compare(&mut self, class: usize, scores: &[f64], mut plain: Vec<f64>) {
        let comparison = self.comparison.get_or_insert_default();
        comparison.agreeing += usize::from(class_of(&plain) == class);
        self.function.apply(&mut plain);
        let errors = scores.iter().zip(&plain).map(|(found, exact)| (found - exact).abs());
        comparison.largest_score_error = errors.fold(comparison.largest_score_error, f64::max);
        if let Some(kept) = &mut self.plain_scores {
            kept.push(plain);
        }
    }

    pub fn check(&self) -> Result<(), Overflow> {
        if self.overflowed.is_empty() {
            return Ok(());
        }
        Err(Overflow { batches: self.overflowed.clone(), batch_size: self.batching.batch_size })
    }

    pub fn report<'a>(&'a self, names: Option<&'a [String]>) -> Report<'a> {
        Report {
            predictions: Predictions { classes: &self.classes, scores: &self.scores, names },
            plain_scores: self.plain_scores.as_deref(),
            ..Report::default()
        }
    }

    pub fn summary(&self, labels: Option<&Labels>) -> Summary {
        let correct = labels.map(|labels| {
            labels.classes.iter().zip(&self.classes).filter(|(label, class)| label == class).count()
        });
        Summary {
            images: self.classes.len(),
            batches: self.batching.batches(),
            correct,
            accuracy: correct.map(|correct| correct as f64 / self.classes.len() as f64),
            comparison: self.comparison,
        }
    }
}

/// The first of the best scores. A single score tells two classes apart by its sign.
fn class_of(scores: &[f64]) -> usize {
    match scores {
        [only] => usize::from(*only > 0.0),
        _ => (0..scores.len()).fold(0, |best, i| if scores[i] > scores[best] { i } else { best }),
    }
}

#[derive(Serialize)]
pub struct Summary {
    images: usize,
    batches: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    correct: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    accuracy: Option<f64>,
    #[serde(flatten)]
    comparison: Option<Comparison>,
}

impl Summary {
    pub fn text(&self) -> String {
        let Self { images, batches, .. } = self;
        let share =
            |part| format!("{:.2}% ({part} of {images}", 100.0 * part as f64 / *images as f64);
        let plural = if *batches == 1 { "" } else { "es" };
        let mut text = format!("Images               {images} in {batches} batch{plural}\n");
        if let Some(correct) = self.correct {
            let _ = writeln!(text, "Accuracy             {} correct)", share(correct));
        }
        if let Some(Comparison { agreeing, largest_score_error }) = self.comparison {
            let _ = writeln!(text, "Agreement            {} as the plain model)", share(agreeing));
            let _ = writeln!(text, "Largest score error  {largest_score_error:.6}");
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ties_go_to_the_first_class_and_a_lone_score_by_its_sign() {
        assert_eq!(class_of(&[-1.0, 2.0, 2.0]), 1);
        assert_eq!([class_of(&[-0.1]), class_of(&[0.1])], [0, 1]);
    }

    #[test]
    fn an_overflow_names_every_batch() {
        let overflow = Overflow { batches: vec![0, 2, 3, 4, 9], batch_size: 32 };
        assert!(overflow.to_string().contains("batch 0, batches 2 to 4, batch 9 (of 32"));
    }
}
