//! The same images give the same predictions, whatever form they come in.

mod forms;

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;

use forms::{Digits, encode, number_in, put};
use image::{GrayImage, ImageFormat};

const IMAGES: usize = 40;
/// Scores reach some hundreds, and are rounded above the encryption's noise.
const SCORE_TOLERANCE: f64 = 0.02;

struct Outcome {
    /// By the digit's place in the test set.
    predictions: BTreeMap<usize, String>,
    /// In the same order.
    scores: Vec<f64>,
    correct: Option<u64>,
    log: String,
}

fn run(folder: &Path, configure: impl FnOnce(&mut Command) -> &mut Command) -> Outcome {
    let out = folder.join("predictions.csv");
    let mut command = Command::new(env!("CARGO_BIN_EXE_volley"));
    command.env_clear().args(["run", "--json", "--out"]).arg(&out);
    let output = configure(&mut command).output().unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{command:?}: {log}");
    let summary: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let mut rows: Vec<csv::StringRecord> =
        csv::Reader::from_path(out).unwrap().records().map(Result::unwrap).collect();
    rows.sort_by_key(|row| number_in(&row[0]));
    let scores = rows.iter().flat_map(|row| row.iter().skip(2));
    Outcome {
        predictions: rows.iter().map(|row| (number_in(&row[0]), row[1].to_owned())).collect(),
        scores: scores.map(|score| score.parse().unwrap()).collect(),
        correct: summary["correct"].as_u64(),
        log,
    }
}

fn simulate(folder: &Path, configure: impl FnOnce(&mut Command) -> &mut Command) -> Outcome {
    run(folder, |command| configure(command.arg("--simulate")))
}

fn of_the_bundled_images(folder: &Path) -> Outcome {
    let expected = simulate(folder, |command| command.arg(format!("--limit={IMAGES}")));
    assert!(expected.predictions.len() == IMAGES && expected.correct >= Some(38));
    expected
}

#[track_caller]
fn assert_same(found: &Outcome, expected: &Outcome) {
    let log = &found.log;
    assert_eq!(found.predictions, expected.predictions, "{log}");
    assert_eq!((found.correct, found.scores.len()), (expected.correct, 10 * IMAGES), "{log}");
    for (score, wanted) in found.scores.iter().zip(&expected.scores) {
        assert!((score - wanted).abs() < SCORE_TOLERANCE, "{score} for {wanted}: {log}");
    }
}

#[test]
fn every_form_gives_the_same_predictions() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    let expected = of_the_bundled_images(folder);
    for form in Digits::first(IMAGES).write_forms(folder) {
        let found = simulate(folder, |command| {
            command.arg("--images").arg(&form.images).args(form.flags);
            command.envs(form.labels.iter().map(|labels| ("VOLLEY_LABELS", labels)))
        });
        assert_same(&found, &expected);
    }
}

#[test]
fn encrypted_pictures_keep_their_names_and_labels() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    Digits::first(IMAGES).write_forms(folder);
    let found =
        run(folder, |command| command.args(["--invert", "--images"]).arg(folder.join("png-paper")));
    assert_same(&found, &of_the_bundled_images(folder));
}

/// JPEG and resizing change the pixels a little, so only the predictions can be equal.
#[test]
fn enlarged_photographs_give_the_same_predictions() {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    let digits = Digits::first(IMAGES);
    for (number, (pixels, label)) in digits.pixels.chunks(28 * 28).zip(&digits.labels).enumerate() {
        let ink = |x: u32, y: u32| [255 - pixels[(y / 4 * 28 + x / 4) as usize]].into();
        let photograph = encode(GrayImage::from_fn(4 * 28, 4 * 28, ink), ImageFormat::Jpeg);
        put(folder, &format!("photographs/{label}/{number}.jpg"), photograph);
    }
    let of = |path: &str| {
        simulate(folder, |c| c.args(["--resize", "--invert", "--images"]).arg(folder.join(path)))
    };
    let (found, expected) = (of("photographs"), of_the_bundled_images(folder));
    assert_eq!((found.predictions, found.correct), (expected.predictions, expected.correct));

    let alone = of("photographs/2/1.jpg");
    assert_eq!((alone.predictions, alone.correct), ([(1, "2".to_owned())].into(), None));
}

#[test]
fn what_is_assumed_is_said() {
    let folder = tempfile::tempdir().unwrap();
    Digits::first(IMAGES).write_forms(folder.path());
    for (form, notes) in [
        ("csv-label-last", &["the last column as the label", "dividing by 255"][..]),
        ("npz-keras", &["\"x_test\"", "\"y_test\""]),
        ("png-paper", &["add --invert"]),
        ("png-grey", &["\"README\""]),
    ] {
        let images = folder.path().join(form);
        let log = simulate(folder.path(), |command| command.arg("--images").arg(images)).log;
        assert!(notes.iter().all(|note| log.contains(note)), "{log}");
    }
}
