//! The figures of a set of answers: against the labels, and against the unencrypted model.

use std::collections::HashMap;
use std::fmt::Write;

use serde::Serialize;

use super::Answers;

/// Fewer images say nothing about the accuracy.
const TELLING_IMAGES: usize = 10;
/// How far from guessing to perfect an accuracy must have come.
const LEAST_SKILL: f64 = 0.15;
const LIKELY_CAUSES: &str = "Likely causes: the inputs are not prepared as in training (--pixel-max, \
    --mean, --std, --invert, --channel-axis); the labels are in another order than the images, or \
    than the model's classes (--classes); or the model is not trained for these data";

#[derive(Serialize)]
pub struct Summary {
    pub images: usize,
    batches: usize,
    /// The numbers of the images without an answer.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub unanswered: Vec<usize>,
    #[serde(flatten)]
    pub accuracy: Option<Accuracy>,
    #[serde(flatten)]
    pub errors: Option<Errors>,
    #[serde(flatten)]
    pub agreement: Option<Agreement>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

#[derive(Serialize)]
pub struct Accuracy {
    pub correct: usize,
    accuracy: f64,
}

/// Of a regression, against its targets.
#[derive(Serialize)]
pub struct Errors {
    pub mean_absolute_error: f64,
    pub root_mean_square_error: f64,
    /// The share of the targets' variance that the model explains, if they vary.
    pub r_squared: Option<f64>,
}

#[derive(Serialize)]
pub struct Agreement {
    pub agreeing: usize,
    pub largest_score_error: f64,
}

impl Answers {
    pub fn summary(&self) -> Summary {
        let (images, answered) = (self.each.len(), self.given().count());
        let pairs = self.against_classes();
        let correct = pairs.map(|pairs| pairs.filter(|(_, label, class)| label == class).count());
        let errors = self.given().filter_map(|(_, answer)| Some(answer.plain?.largest_error));
        let agreement = errors.reduce(f64::max).map(|largest_score_error| Agreement {
            agreeing: answered - self.disagreements().len(),
            largest_score_error,
        });
        let errors = self.errors();
        let warning = match (correct, errors.as_ref().and_then(|errors| errors.r_squared)) {
            _ if answered < TELLING_IMAGES => None,
            (Some(correct), _) => self.compare_with_chance(correct as f64 / answered as f64),
            (_, Some(..=0.0)) => Some(
                "the targets' own mean is nearer to them, so the model is no better than chance"
                    .into(),
            ),
            _ => None,
        };
        Summary {
            images,
            batches: self.batching.batches(),
            unanswered: (0..images).filter(|&image| self.each[image].is_none()).collect(),
            accuracy: correct
                .map(|correct| Accuracy { correct, accuracy: correct as f64 / images as f64 }),
            errors,
            agreement,
            warning: warning.map(|finding| format!("{finding}. {LIKELY_CAUSES}")),
        }
    }

    /// Chance is what the same predictions would score if they were dealt out blindly. A model that
    /// always names the commonest class gets no further than that.
    fn compare_with_chance(&self, accuracy: f64) -> Option<String> {
        let (mut labelled, mut predicted) = (HashMap::new(), HashMap::new());
        let share = 1.0 / self.given().count() as f64;
        for (_, label, class) in self.against_classes()? {
            *labelled.entry(label).or_insert(0.0) += share;
            *predicted.entry(class).or_insert(0.0) += share;
        }
        let both = |(class, share): (_, &f64)| share * predicted.get(class).unwrap_or(&0.0);
        let blind: f64 = if labelled.len() > 1 { labelled.iter().map(both).sum() } else { 0.0 };
        let chance = blind.max(1.0 / self.classes as f64);
        (accuracy < chance + LEAST_SKILL * (1.0 - chance)).then(|| {
            let [accuracy, chance] = [accuracy, chance].map(|share| 100.0 * share);
            format!("an accuracy of {accuracy:.0}% is near chance ({chance:.0}%) or below it")
        })
    }

    fn errors(&self) -> Option<Errors> {
        let pairs: Vec<_> = self.against_targets()?.collect();
        let mean = |term: &dyn Fn(f64, f64) -> f64| {
            let terms = pairs.iter().map(|&(_, target, value)| term(target, value));
            terms.sum::<f64>() / pairs.len() as f64
        };
        let centre = mean(&|target, _| target);
        let variance = mean(&|target, _| (target - centre).powi(2));
        let squared_error = mean(&|target, value| (value - target).powi(2));
        (!pairs.is_empty()).then(|| Errors {
            mean_absolute_error: mean(&|target, value| (value - target).abs()),
            root_mean_square_error: squared_error.sqrt(),
            r_squared: (variance > 0.0).then(|| 1.0 - squared_error / variance),
        })
    }
}

impl Summary {
    pub fn text(&self) -> String {
        let Self { images, batches, .. } = *self;
        let share =
            |part| format!("{:.2}% ({part} of {images}", 100.0 * part as f64 / images as f64);
        let mut text = String::new();
        let mut line = |name: &str, value: String| _ = writeln!(text, "{name:21}{value}");
        let plural = if batches == 1 { "" } else { "es" };
        line("Images", format!("{images} in {batches} batch{plural}"));
        if !self.unanswered.is_empty() {
            line("Without an answer", self.unanswered.len().to_string());
        }
        let doubt = if self.warning.is_some() { ", near chance: see the warning" } else { "" };
        if let Some(Accuracy { correct, .. }) = self.accuracy {
            line("Accuracy", format!("{} correct){doubt}", share(correct)));
        }
        if let Some(errors) = &self.errors {
            line("Mean absolute error", figure(errors.mean_absolute_error) + doubt);
            line("RMS error", figure(errors.root_mean_square_error));
            errors.r_squared.iter().for_each(|share| line("R squared", format!("{share:.4}")));
        }
        if let Some(Agreement { agreeing, largest_score_error }) = self.agreement {
            let with = "as Volley's own unencrypted run of the original model";
            line("Agreement", format!("{} {with})", share(agreeing)));
            line("", "Both got the same inputs: only labels show that those are right.".into());
            line("Largest score error", figure(largest_score_error));
        }
        text
    }
}

/// Six decimals, or three digits where those would show next to nothing.
pub fn figure(value: f64) -> String {
    if value != 0.0 && value.abs() < 1e-5 { format!("{value:.2e}") } else { format!("{value:.6}") }
}
