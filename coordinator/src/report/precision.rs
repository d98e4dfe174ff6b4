//! How far the decrypted scores are from those of the plain model.

use super::html::{self, Bar, escape, grouped, small_number};
use crate::answers::Answers;

/// The upper ends of a power of ten's bins.
const BIN_STEPS: [f64; 3] = [1.0, 2.0, 5.0];
const MAX_BINS: usize = 7;
const LISTED_DISAGREEMENTS: usize = 10;

pub(super) fn section(answers: &Answers) -> Option<String> {
    let errors = answers.given().filter_map(|(_, answer)| Some(answer.plain?.largest_error));
    let (median, mut body) = error_chart(errors.collect())?;
    let explanation = format!(
        "Images by their largest score error against the plain model. The median is {median}. \
         Both got the same inputs, so this does not show that those were prepared as in training."
    );
    let disagreements = answers.disagreements();
    if !disagreements.is_empty() {
        let listed = disagreements.iter().take(LISTED_DISAGREEMENTS);
        let names: Vec<String> = listed.map(|&image| escape(&answers.name(image))).collect();
        body += &format!(
            "<p>Images answered otherwise than by the plain model: {}, such as {}.</p>",
            grouped(disagreements.len()),
            names.join(", ")
        );
    }
    Some(html::section("Precision", &explanation, &body))
}

/// The errors' median and their histogram. Bins end at 1, 2, 5, 10 and so on. The lowest one shown
/// takes all that is smaller.
pub(super) fn error_chart(mut errors: Vec<f64>) -> Option<(String, String)> {
    errors.sort_by(f64::total_cmp);
    let median = small_number(*errors.get(errors.len() / 2)?);
    let up_to = |end: f64| errors.partition_point(|&error| error <= end);
    let ends = (-30..=12).flat_map(|power| BIN_STEPS.map(|step| step * 10f64.powi(power)));
    let mut bins = Vec::new();
    for end in ends.chain([f64::INFINITY]).filter(|&end| up_to(end) > 0) {
        bins.push((end, up_to(end)));
        if up_to(end) == errors.len() {
            break;
        }
    }
    let mut below = 0;
    let bar = |&(end, cumulative): &(f64, usize)| {
        let count = cumulative - std::mem::replace(&mut below, cumulative);
        Bar::count(format!("up to {}", small_number(end)), count)
    };
    let bars: Vec<Bar> = bins[bins.len().saturating_sub(MAX_BINS)..].iter().map(bar).collect();
    Some((median, html::bar_chart(&bars)))
}
