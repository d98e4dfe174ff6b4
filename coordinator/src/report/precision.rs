//! How far the decrypted scores are from those of the plain model.

use super::html::{self, Bar, escape, grouped, small_number};
use crate::predictions::Predictions;

/// The upper ends of a power of ten's bins.
const BIN_STEPS: [f64; 3] = [1.0, 2.0, 5.0];
const MAX_BINS: usize = 7;
const LISTED_DISAGREEMENTS: usize = 10;

pub(super) struct Precision {
    /// Each image's largest score error, in rising order.
    errors: Vec<f64>,
    /// The images whose best score is another one than in the plain model.
    pub(super) disagreements: Vec<usize>,
}

impl Precision {
    pub(super) fn of(predictions: Predictions, plain_scores: &[Vec<f64>]) -> Self {
        let largest_error = |(decrypted, plain): (&Vec<f64>, &Vec<f64>)| {
            let errors = decrypted.iter().zip(plain).map(|(a, b)| (a - b).abs());
            errors.max_by(f64::total_cmp).unwrap_or(0.0)
        };
        let mut errors: Vec<f64> =
            predictions.scores.iter().zip(plain_scores).map(largest_error).collect();
        errors.sort_by(f64::total_cmp);
        let disagrees = |&image: &usize| {
            let plain = &plain_scores[image];
            let chosen = plain.get(predictions.classes[image]);
            chosen.is_some_and(|chosen| plain.iter().any(|other| other > chosen))
        };
        Self { disagreements: (0..errors.len()).filter(disagrees).collect(), errors }
    }

    pub(super) fn largest_error(&self) -> f64 {
        self.errors.last().copied().unwrap_or(0.0)
    }

    pub(super) fn section(&self, predictions: Predictions) -> String {
        let median = self.errors.get(self.errors.len() / 2).copied().unwrap_or(0.0);
        let explanation = format!(
            "Images by their largest score error against the plain model. The median is {}.",
            small_number(median)
        );
        let mut body = html::bar_chart(&self.histogram());
        if !self.disagreements.is_empty() {
            let listed = self.disagreements.iter().take(LISTED_DISAGREEMENTS);
            let names: Vec<String> = listed.map(|&i| escape(&predictions.name(i))).collect();
            body += &format!(
                "<p>Images classified otherwise than by the plain model: {}, such as {}.</p>",
                grouped(self.disagreements.len()),
                names.join(", ")
            );
        }
        html::section("Precision", &explanation, &body)
    }

    /// Bins end at 1, 2, 5, 10 and so on. The lowest one shown takes all that is smaller.
    fn histogram(&self) -> Vec<Bar> {
        let up_to = |end: f64| self.errors.partition_point(|&error| error <= end);
        let ends = (-12..=6).flat_map(|power| BIN_STEPS.map(|step| step * 10f64.powi(power)));
        let mut bins = Vec::new();
        for end in ends.chain([f64::INFINITY]).filter(|&end| up_to(end) > 0) {
            bins.push((end, up_to(end)));
            if up_to(end) == self.errors.len() {
                break;
            }
        }
        let mut below = 0;
        let bar = |&(end, cumulative): &(f64, usize)| {
            let count = cumulative - std::mem::replace(&mut below, cumulative);
            Bar::count(format!("up to {}", small_number(end)), count)
        };
        bins[bins.len().saturating_sub(MAX_BINS)..].iter().map(bar).collect()
    }
}
