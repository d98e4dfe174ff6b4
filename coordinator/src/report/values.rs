//! A regression's errors or, without targets, the spread of its values.

use super::html::{self, Bar, digits};
use super::precision::error_chart;
use crate::answers::Answers;

const BINS: usize = 10;

pub(super) fn section(answers: &Answers) -> String {
    let errors = answers.against_targets().into_iter().flatten();
    match error_chart(errors.map(|(_, target, value)| (value - target).abs()).collect()) {
        Some((median, chart)) => {
            let explanation =
                format!("Images by their distance from the target. The median is {median}.");
            html::section("Errors", &explanation, &chart)
        }
        None => spread(&Vec::from_iter(answers.given().map(|(_, answer)| answer.scores[0]))),
    }
}

fn spread(values: &[f64]) -> String {
    let low = values.iter().copied().fold(f64::INFINITY, f64::min);
    let width = (values.iter().copied().fold(low, f64::max) - low) / BINS as f64;
    let mut counts = vec![0; if width > 0.0 { BINS } else { values.len().min(1) }];
    for value in values {
        counts[(((value - low) / width) as usize).min(BINS - 1)] += 1;
    }
    let edge = |bin: usize| digits(low + width * bin as f64, 4);
    let bar = |(bin, count)| Bar::count(format!("{} to {}", edge(bin), edge(bin + 1)), count);
    let bars: Vec<Bar> = counts.into_iter().enumerate().map(bar).collect();
    let explanation = "Images by their predicted value. Give targets as labels to see the errors.";
    html::section("Predictions", explanation, &html::bar_chart(&bars))
}
