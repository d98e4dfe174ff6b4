use std::num::NonZeroUsize;

use volley_network::{OutputFunction, Shape};

use super::*;
use crate::images::ImageArgs;
use crate::pipeline::Batching;
use crate::signature::Signature;

fn model(outputs: usize) -> Signature {
    Signature::new(Shape { channels: 1, height: 28, width: 28 }, outputs, OutputFunction::Identity)
}

fn digits(count: usize) -> ImageSet {
    ImageArgs { limit: NonZeroUsize::new(count), ..ImageArgs::default() }.load(&model(10)).unwrap()
}

fn report(scores: Vec<Vec<f64>>, plain: Option<Vec<Vec<f64>>>, labels: Option<Labels>) -> Report {
    let batching = Batching { images: scores.len(), batch_size: scores.len() };
    let mut answers = Answers::new(&model(scores[0].len()), batching, None, labels);
    answers.add(0, scores.into_iter().map(Some).collect(), plain).unwrap();
    Report { answers, images: None, facts: vec![], stage_seconds: vec![], tasks: vec![] }
}

fn scores_for(classes: &[usize], outputs: usize) -> Vec<Vec<f64>> {
    let scores = |&class: &usize| (0..outputs).map(|c| f64::from(u8::from(c == class))).collect();
    classes.iter().map(scores).collect()
}

fn task(worker: &str, stage: &str, start: f64, end: f64) -> TaskSpan {
    TaskSpan { worker: worker.to_owned(), stage: stage.to_owned(), start, end }
}

fn titles(page: &str) -> Vec<&str> {
    page.split("<h2>").skip(1).map(|rest| rest.split_once("</h2>").unwrap().0).collect()
}

#[test]
fn the_page_shows_the_figures_of_the_run() {
    let images = digits(4);
    assert_eq!(images.labels().unwrap().classes().unwrap(), [7, 2, 1, 0]);
    let classes = [7, 2, 7, 0];
    let mut plain = scores_for(&classes, 10);
    plain[0][3] = 0.0015;
    plain[1][5] = 1.25;
    let page = Report {
        images: Some(digits(4)),
        facts: vec![("Model", "net.onnx".to_owned())],
        stage_seconds: vec![("encrypt".to_owned(), 2.5)],
        tasks: vec![
            task("a", "conv", 10.0, 15.0),
            task("a", "conv", 12.0, 15.0),
            task("a", "merge", 15.0, 20.0),
        ],
        ..report(scores_for(&classes, 10), Some(plain), images.labels().cloned())
    }
    .page();
    assert_eq!(
        titles(&page),
        [
            "Confusion matrix",
            "Precision",
            "Time by stage",
            "Misclassified images",
            "Tasks by worker"
        ]
    );
    for expected in [
        "Accuracy<b>75.00%</b>3 of 4 correct",
        "Agreement<b>75.00%</b>",
        "Largest score error<b>1.2</b>",
        "plain model: 1, such as 1.",
        "1 &rarr; <b class=\"wrong\">7</b><small>image 2</small>",
        "<td>2.5 s</td>",
        "3 tasks in 10.0 s",
        "M0 0h49900v.9H0zM20000 1h29900v.9H20000z",
        "M50000 0h49900v.9H50000z",
    ] {
        assert!(page.contains(expected), "{expected}");
    }

    let encoded = page.split_once("base64,").unwrap().1.split_once('"').unwrap().0;
    let png = base64::Engine::decode(&base64::prelude::BASE64_STANDARD, encoded).unwrap();
    let shown = image::load_from_memory(&png).unwrap().into_luma8();
    let shown: Vec<f32> = shown.iter().map(|&byte| f32::from(byte) / 255.0).collect();
    assert_eq!(shown, images.pixels(2..3));
}

#[test]
fn what_is_unknown_is_left_out() {
    let page = report(scores_for(&[1, 1, 0], 2), None, None).page();
    assert_eq!(titles(&page), ["Predictions"]);
    assert!(!page.contains("Accuracy") && !page.contains("Agreement"));
}

#[test]
fn names_stay_text() {
    const NAME: &str = "\"'><script>x</script>";
    let labels = Labels::Classes { classes: vec![0], folder_names: Some(vec![NAME.into(); 2]) };
    let mut report = Report {
        images: Some(digits(1)),
        facts: vec![(NAME, NAME.into())],
        stage_seconds: vec![(NAME.into(), 1.0)],
        tasks: vec![task(NAME, NAME, 0.0, 1.0)],
        ..report(scores_for(&[1], 2), Some(scores_for(&[0], 2)), Some(labels))
    };
    report.answers.names = Some(vec![NAME.into()]);
    let page = report.page();
    assert!(page.contains("&quot;&#39;&gt;&lt;script&gt;x"));
    assert!(!page.contains("<script") && !page.contains("\"'"));
}

#[test]
fn a_large_run_makes_a_small_page() {
    let classes: Vec<usize> = (0..100_000).map(|image| image % 40).collect();
    let labels =
        Labels::Classes { classes: (0..100_000).map(|i| i % 37).collect(), folder_names: None };
    let scores = scores_for(&classes, 40);
    let span = |n: u32| task(&format!("w{}", n % 50), "conv", n.into(), f64::from(n) + 70.0);
    let page = Report {
        tasks: (0..15_000).map(span).collect(),
        ..report(scores.clone(), Some(scores), Some(labels))
    }
    .page();
    assert_eq!(titles(&page)[0], "Commonest confusions");
    assert!(page.contains("15,000 tasks") && page.contains("The first 400 of 97,"));
    assert!(page.len() < 600_000 && page.matches('<').count() < 5_000, "{} bytes", page.len());
}

#[test]
fn a_regression_shows_values_and_no_classes() {
    let values = vec![vec![-12.5], vec![3.0], vec![140.0]];
    let page = report(values.clone(), None, None).page();
    assert!(page.contains("-12.5 to 2.75") && !page.contains("Class"), "{page}");
    let page = report(values, None, Some(Labels::Targets(vec![-12.0, 3.0, 131.5]))).page();
    assert_eq!(titles(&page), ["Errors", "Largest errors"]);
    assert!(page.contains("Mean absolute error<b>3</b>") && page.contains("131.5 &rarr;"));
}
