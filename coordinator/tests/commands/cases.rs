//! Inputs that once gave a wrong answer or an unhelpful error, against ONNX Runtime's scores.

use std::path::PathBuf;

use serde_json::Value;

use crate::support::*;

const DIGITS: &str = "zero\none\ntwo\nthree\nfour\nfive\nsix\nseven\neight\nnine\n";

fn shared() -> PathBuf {
    std::env::var_os("VOLLEY_SHARED").expect("VOLLEY_SHARED is set").into()
}

fn cases() -> Site {
    let site = Site::new(1);
    site.link(&shared().join("cases"));
    site.write("digits.txt", DIGITS);
    site
}

#[track_caller]
fn simulate(site: &Site, options: &str) -> Value {
    site.succeed(&format!("volley run --simulate --json --out out.csv {options}")).json()
}

fn expected_scores(site: &Site, case: &str) -> Vec<f64> {
    let bytes = site.read(&format!("{case}.scores.npy"));
    let (header, values) =
        bytes.split_at(10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]])));
    if String::from_utf8_lossy(header).contains("'<f8'") {
        return values.as_chunks().0.iter().map(|&value| f64::from_le_bytes(value)).collect();
    }
    values.as_chunks().0.iter().map(|&value| f32::from_le_bytes(value).into()).collect()
}

/// Every score in `out.csv` is the case's, within `share` of the largest.
#[track_caller]
fn assert_scores(site: &Site, case: &str, share: f64) {
    let (rows, expected) = (site.rows("out.csv"), expected_scores(site, case));
    let tolerance = share * expected.iter().fold(0.0, |largest, score| score.abs().max(largest));
    let found: Vec<&str> = rows.iter().flat_map(|row| row.iter().skip(2)).collect();
    assert_eq!(found.len(), expected.len(), "{case}");
    for (found, expected) in found.iter().zip(expected) {
        let error = (found.parse::<f64>().unwrap() - expected).abs();
        assert!(error < tolerance, "{case}: {found} for {expected}");
    }
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn twelve_bits_in_a_sixteen_bit_png() {
    let site = cases();
    site.start("volley run --images png12 --labels y.npy").fails(1, &["png12", "--pixel-max 4095"]);
    assert_eq!(simulate(&site, "--images png12 --labels y.npy --pixel-max 4095")["correct"], 32);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn tables_of_features() {
    let site = cases();
    for case in ["integer_csv", "outlier_csv"] {
        site.succeed(&format!("volley run --model {case}.onnx --images {case}.csv --out out.csv"));
        assert_scores(&site, case, 1e-3);
    }
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn rows_and_cells_that_are_no_images_or_labels() {
    let site = cases();
    assert_eq!(
        simulate(&site, "--model lin4.onnx --images total_row.csv --labels none")["images"],
        8
    );
    site.start("volley run --model lin4.onnx --images empty_last_column.csv")
        .fails(1, &["empty_last_column.csv", "row 2, column 17 (\"pixel15\") is empty"]);
    site.start("volley run --model lin4.onnx --images p4 --labels dirty_label.csv")
        .fails(1, &["dirty_label.csv", "row 2, column 2 holds \"about 1\""]);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn labels_in_folders_names_and_json() {
    let site = cases();
    assert_eq!(simulate(&site, "--images split")["correct"], 32);
    for labels in ["ynames.csv", "ystr.npy", "y.json"] {
        let summary =
            simulate(&site, &format!("--images x.npy --labels {labels} --classes digits.txt"));
        assert!(summary["correct"] == 32 && &site.rows("out.csv")[0][12] == "seven", "{labels}");
    }
    site.start("volley run --images x.npy --labels ynames.csv").fails(1, &["seven", "--classes"]);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn more_picture_formats() {
    let site = cases();
    assert_eq!(simulate(&site, "--images formats")["images"], 4);
    let rows = site.rows("out.csv");
    simulate(&site, "--images x.npy --limit 1");
    let expected = &site.rows("out.csv")[0];
    // The WebP is lossy.
    assert!(rows[..3].iter().all(|row| row.iter().skip(1).eq(expected.iter().skip(1))), "{rows:?}");
    assert_eq!((&rows[3][0], &rows[3][1]), ("0.webp", "7"));
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn a_model_that_divides_by_255_itself() {
    assert_eq!(simulate(&cases(), "--model mnist_rescaling.onnx --limit 64")["correct"], 64);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn graphs_keep_their_meaning() {
    let site = cases();
    let run =
        |case| format!("volley run --model {case}.onnx --images {case}.images.npy --out out.csv");
    for case in ["flat_nhwc", "nwc_square_keras", "softmax_only_for_shape"] {
        site.succeed(&run(case));
        assert_scores(&site, case, 1e-3);
    }
    site.start(&run("dyn_add_batch_mean")).fails(1, &["dyn_add_batch_mean.onnx", "batch"]);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn one_wild_row() {
    let site = cases();
    let files = "--model one_wild_row.onnx --images one_wild_row.images.npy";
    simulate(&site, &format!("{files} --calibrate one_wild_row.fit.npy"));
    assert_scores(&site, "one_wild_row", 0.05);
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn a_regression() {
    let site = cases();
    let files = "--model regression.onnx --images regression.images.npy";
    let summary = simulate(&site, &format!("{files} --labels regression.scores.npy"));
    assert_scores(&site, "regression", 0.02);
    assert!(site.rows("out.csv").iter().all(|row| row[1] == row[2]));
    assert!(summary["r_squared"].as_f64().unwrap() > 0.999, "{summary}");
}

#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn exports_of_scikit_learn() {
    let site = cases();
    for case in ["sk_linear", "sk_scaler_logistic", "sk_mlp"] {
        simulate(&site, &format!("--model {case}.onnx --images {case}.images.npy"));
        assert_scores(&site, case, 0.02);
    }
}

/// Its fastest chain has 17 levels, and takes over 13 GB at the scale that it needs.
#[test]
#[ignore = "needs VOLLEY_SHARED"]
fn a_slightly_faster_chain_is_not_worth_twice_the_memory() {
    let mut site = Site::new(1);
    site.link(&shared());
    site.variables.push(("VOLLEY_MEMORY_GB", "16".into()));
    let files = "--model trained/zoo_mnist8.onnx --calibrate mnist/train-images-idx3-ubyte.gz";
    let plan = site.succeed(&format!("volley plan --json --pixel-max 1 {files}")).json();
    assert!(plan["worker_memory_bytes"].as_f64().unwrap() < 8e9, "{plan}");
}
