//! The confusion matrix, or what stands in for it without labels or with many classes.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Report;
use super::html::{self, Bar, grouped, percent};

/// A larger matrix cannot be read.
const MAX_MATRIX_CLASSES: usize = 30;
const MAX_BARS: usize = 20;

/// The number of images for each pair of true and predicted class.
type Counts = BTreeMap<(usize, usize), usize>;

pub(super) fn section(report: &Report) -> String {
    let Some(pairs) = report.answers.against_classes() else { return distribution(report) };
    let counts: Counts = tally(pairs.map(|(_, label, predicted)| (label, predicted)));
    let classes: BTreeSet<usize> = counts.keys().flat_map(|&(a, b)| [a, b]).collect();
    if classes.len() <= MAX_MATRIX_CLASSES {
        matrix(report, &counts, &classes)
    } else {
        commonest_confusions(report, counts, classes.len())
    }
}

fn tally<K: Ord>(keys: impl Iterator<Item = K>) -> BTreeMap<K, usize> {
    let mut counts = BTreeMap::new();
    keys.for_each(|key| *counts.entry(key).or_default() += 1);
    counts
}

fn commonest<K: Ord + Copy>(counts: BTreeMap<K, usize>) -> Vec<(K, usize)> {
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|&(key, count)| (Reverse(count), key));
    counts.truncate(MAX_BARS);
    counts
}

fn distribution(report: &Report) -> String {
    let counts = tally(report.answers.given().map(|(_, answer)| answer.class));
    let which = match counts.len() {
        ..=MAX_BARS => "each class".to_owned(),
        classes => format!("the {MAX_BARS} commonest of {} classes", grouped(classes)),
    };
    let mut shown = commonest(counts);
    shown.sort();
    let kind = if report.class_names().is_some() { "" } else { "Class " };
    let bar = |(class, count)| Bar::count(format!("{kind}{}", report.class_name(class)), count);
    let bars: Vec<Bar> = shown.into_iter().map(bar).collect();
    let explanation = format!("Images in {which}. Give labels to see the accuracy.");
    html::section("Predictions", &explanation, &html::bar_chart(&bars))
}

fn commonest_confusions(report: &Report, mut counts: Counts, classes: usize) -> String {
    counts.retain(|(label, predicted), _| label != predicted);
    let bar = |((label, predicted), count)| {
        let (label, predicted) = (report.class_name(label), report.class_name(predicted));
        Bar::count(format!("{label} &rarr; {predicted}"), count)
    };
    let bars: Vec<Bar> = commonest(counts).into_iter().map(bar).collect();
    let explanation = format!(
        "True class &rarr; predicted class. {} classes are too many for a matrix.",
        grouped(classes)
    );
    html::section("Commonest confusions", &explanation, &html::bar_chart(&bars))
}

fn matrix(report: &Report, counts: &Counts, classes: &BTreeSet<usize>) -> String {
    let count = |label, predicted| counts.get(&(label, predicted)).copied().unwrap_or(0);
    let worst = counts.iter().filter(|((a, b), _)| a != b).map(|(_, &n)| n).max().unwrap_or(1);
    let name = |class| report.class_name(class);
    let head: String =
        classes.iter().map(|&c| format!("<th><span>{}</span></th>", name(c))).collect();
    let mut rows = String::new();
    for &label in classes {
        let total: usize = classes.iter().map(|&predicted| count(label, predicted)).sum();
        rows += &format!("<tr><th>{}</th>", name(label));
        for &predicted in classes {
            rows += &match count(label, predicted) {
                0 => "<td class=\"none\"></td>".to_owned(),
                n if predicted == label => shaded_cell(n, "right", n as f64 / total as f64),
                // Mistakes have a scale of their own, or they would all look blank.
                n => shaded_cell(n, "wrong", 0.6 * n as f64 / worst as f64),
            };
        }
        rows += &format!("<th>{}</th></tr>", percent(count(label, label), total));
    }
    let are_named = report.class_names().is_some();
    let table = format!(
        "<div class=\"scroll\"><table class=\"matrix{}\"><thead><tr><th></th>{head}<th>correct</th>\
         </tr></thead><tbody>{rows}</tbody></table></div>",
        if are_named { " named" } else { "" }
    );
    html::section("Confusion matrix", "A row is a true class, a column a predicted one.", &table)
}

fn shaded_cell(count: usize, colour: &str, strength: f64) -> String {
    let opacity = 0.1 + 0.9 * strength;
    let class = if opacity > 0.7 { " class=\"dark\"" } else { "" };
    format!("<td{class} style=\"background:rgb(var(--{colour})/{opacity:.2})\">{count}</td>")
}
