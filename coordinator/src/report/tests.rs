use std::num::NonZeroUsize;

use volley_network::Shape;

use super::*;
use crate::images::ImageArgs;

fn digits(count: usize) -> ImageSet {
    let args = ImageArgs { limit: NonZeroUsize::new(count), ..ImageArgs::default() };
    args.load(Shape { channels: 1, height: 28, width: 28 }, 10).unwrap()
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
    assert_eq!(images.labels().unwrap().classes, [7, 2, 1, 0]);
    let classes = [7, 2, 7, 0];
    let mut plain = scores_for(&classes, 10);
    plain[0][3] = 0.0015;
    plain[1][5] = 1.25;
    let page = Report {
        predictions: Predictions {
            classes: &classes,
            scores: &scores_for(&classes, 10),
            names: None,
        },
        labels: images.labels(),
        images: Some(&images),
        plain_scores: Some(&plain),
        facts: &[("Model", "net.onnx".to_owned())],
        stage_seconds: &[("encrypt".to_owned(), 2.5)],
        tasks: &[
            task("a", "conv", 10.0, 15.0),
            task("a", "conv", 12.0, 15.0),
            task("a", "merge", 15.0, 20.0),
        ],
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
    let scores = scores_for(&[1, 1, 0], 2);
    let predictions = Predictions { classes: &[1, 1, 0], scores: &scores, names: None };
    let page = Report { predictions, ..Report::default() }.page();
    assert_eq!(titles(&page), ["Predictions"]);
    assert!(!page.contains("Accuracy") && !page.contains("Agreement"));
}

#[test]
fn names_stay_text() {
    let name = "\"'><script>x</script>".to_owned();
    let images = digits(1);
    let labels = Labels { classes: vec![0], class_names: Some(vec![name.clone(); 2]) };
    let (scores, names) = (scores_for(&[1], 2), [name.clone()]);
    let page = Report {
        predictions: Predictions { classes: &[1], scores: &scores, names: Some(&names) },
        labels: Some(&labels),
        images: Some(&images),
        plain_scores: Some(&scores_for(&[0], 2)),
        facts: &[(&name, name.clone())],
        stage_seconds: &[(name.clone(), 1.0)],
        tasks: &[task(&name, &name, 0.0, 1.0)],
    }
    .page();
    assert!(page.contains("&quot;&#39;&gt;&lt;script&gt;x"));
    assert!(!page.contains("<script") && !page.contains("\"'"));
}

#[test]
fn a_large_run_makes_a_small_page() {
    let classes: Vec<usize> = (0..100_000).map(|image| image % 40).collect();
    let labels = Labels { classes: (0..100_000).map(|i| i % 37).collect(), class_names: None };
    let scores = scores_for(&classes, 40);
    let span = |n: u32| task(&format!("w{}", n % 50), "conv", n.into(), f64::from(n) + 70.0);
    let page = Report {
        predictions: Predictions { classes: &classes, scores: &scores, names: None },
        labels: Some(&labels),
        plain_scores: Some(&scores),
        tasks: &(0..15_000).map(span).collect::<Vec<_>>(),
        ..Report::default()
    }
    .page();
    assert_eq!(titles(&page)[0], "Commonest confusions");
    assert!(page.contains("15,000 tasks") && page.contains("The first 400 of 97,"));
    assert!(page.len() < 600_000 && page.matches('<').count() < 5_000, "{} bytes", page.len());
}
