//! Inputs as their owners have them, and answers as they want them, on models that a test can
//! work out: see `tests/fixtures/make_models.py`.

use std::path::Path;

use serde_json::Value;

use crate::support::*;

/// Adds the models, and `colours.csv`: 30 pictures, each brightest in the channel of its label.
fn site() -> Site {
    let site = Site::new(1);
    site.link(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/models"));
    let row = |image: usize| {
        let plane = |channel| if channel == image % 3 { ",204" } else { ",51" }.repeat(25);
        format!("{}{}\n", image % 3, (0..3).map(plane).collect::<String>())
    };
    site.write("colours.csv", (0..30).map(row).collect::<String>());
    site.write("names.txt", "Red\nGreen\nBlue\n");
    site
}

fn records(site: &Site) -> Vec<Value> {
    serde_json::from_slice(&site.read("out.json")).unwrap()
}

#[track_caller]
fn assert_near(found: &Value, expected: &[f64]) {
    let values = found.as_array().map_or(std::slice::from_ref(found), Vec::as_slice);
    let is_near = |(a, b): (&Value, &f64)| (a.as_f64().unwrap() - b).abs() < 0.004;
    let are_near = values.len() == expected.len() && values.iter().zip(expected).all(is_near);
    assert!(are_near, "{found} for {expected:?}");
}

#[test]
fn separate_parties_normalize_alike_and_see_names() {
    let site = site();
    let normalize = "--mean 0.4,0.2,0.5 --std 0.2";
    let encrypt = "volley encrypt --images colours.csv --public public --out x.enc";
    for line in [
        &format!("volley plan --model means.onnx --calibrate colours.csv {normalize} --out plan"),
        "volley keygen --plan plan --secret secret.key --public public",
        "volley encrypt-model --model means.onnx --public public --out model.enc",
        &format!("{encrypt} {normalize}"),
        "volley evaluate --public public --model model.enc --images x.enc --out results.enc",
    ] {
        site.succeed(line);
    }
    site.start(encrypt).fails(1, &["colours.csv", "--mean"]);

    site.write("y.json", serde_json::to_vec(&["RED", "green", "Blue"].repeat(10)).unwrap());
    let decrypt = "volley decrypt results.enc --secret secret.key --labels y.json --out out.json";
    site.start(decrypt).fails(1, &["y.json", "--classes"]);
    let line = format!("{decrypt} --classes names.txt --report report.html --json");
    assert_eq!(site.succeed(&line).json()["correct"], 30);
    let record = &records(&site)[1];
    assert!(record["image"] == 1 && record["prediction"] == 1 && record["class_name"] == "Green");
    assert_near(&record["scores"], &[-1.0, 3.0, -1.5]);
    assert!(String::from_utf8(site.read("report.html")).unwrap().contains("<th>Green</th>"));
}

#[test]
fn labels_or_the_plan_expose_a_scale_that_the_graph_does_not_show() {
    let site = site();
    let run = "volley run --model means_of_bytes.onnx --images colours.csv --simulate --json";
    site.start(run).fails(1, &["10 right", "30 with --pixel-max 1"]);
    assert_eq!(site.succeed(&format!("{run} --pixel-max 1")).json()["correct"], 30);

    let doubted = site.succeed(&format!("{run} --pixel-max 255"));
    assert!(doubted.stderr.contains("near chance") && doubted.stderr.contains("--mean"));
    assert!(doubted.json()["warning"].is_string() && doubted.json()["agreeing"] == 30);

    let plan = "volley plan --model means_of_bytes.onnx --calibrate colours.csv --pixel-max 1";
    site.succeed(&format!("{plan} --out plan"));
    site.succeed("volley keygen --plan plan --secret secret.key --public public");
    let encrypt = "volley encrypt --images colours.csv --public public --out x.enc";
    site.start(encrypt).fails(1, &["colours.csv", "--pixel-max"]);
}

#[test]
fn a_regression_gives_its_value_and_its_error() {
    let site = site();
    site.write("rows.csv", "age,dose,weeks,target\n40,2,1,42.5\n3,10,9,-6.5\n");
    let run = "volley run --model line.onnx --images rows.csv";
    let summary = site.succeed(&format!("{run} --out out.json --json")).json();
    assert_near(&records(&site)[0]["prediction"], &[41.5]);
    assert_near(&records(&site)[1]["scores"], &[-3.5]);
    assert_near(&summary["mean_absolute_error"], &[2.0]);
    assert_near(&summary["root_mean_square_error"], &[5f64.sqrt()]);
    assert!(summary["agreeing"] == 2 && summary.get("accuracy").is_none(), "{summary}");
    site.succeed(&format!("{run} --labels none --simulate --out out.csv"));
    assert!((site.rows("out.csv")[1][1].parse::<f64>().unwrap() + 3.5).abs() < 0.004);
}

#[test]
fn a_single_sigmoid_or_logit_tells_two_classes_apart() {
    let site = site();
    site.write("rows.csv", "a,b,c,label\n1,0,0,1\n0,0,1,0\n");
    for (model, score) in [("line_sigmoid.onnx", 0.075_858), ("line.onnx", -2.5)] {
        let line =
            format!("volley run --model {model} --images rows.csv --simulate --out out.json");
        assert!(site.succeed(&line).stdout.contains("2 of 2 correct"));
        let records = records(&site);
        assert!(records[0]["prediction"] == 1 && records[1]["prediction"] == 0);
        assert_near(&records[1]["scores"], &[score]);
    }
}

#[test]
fn no_tag_of_a_scan_reaches_any_output() {
    let site = site();
    site.link(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/pictures"));
    let run = "volley run --model tiny.onnx --images rle.dcm --resize --simulate --log debug";
    let Outcome { stdout, stderr, .. } = site.succeed(&format!("{run} --out a.json --report b"));
    let written = String::from_utf8([site.read("a.json"), site.read("b")].concat()).unwrap();
    let all = [stdout, stderr, written].concat();
    assert!(String::from_utf8_lossy(&site.read("rle.dcm")).contains("Secret^Patient"));
    assert!(all.contains("rle.dcm") && !all.contains("Secret") && !all.contains("SECRET"));
}

/// Takes `images` from party to party, and leaves the results for [`DECRYPT_JSON`].
fn evaluate_apart(site: &Site, model: &str, planning: &str, images: &str) {
    for line in [
        &format!("volley plan --model {model}{planning} --out plan"),
        "volley keygen --plan plan --secret secret.key --public public",
        &format!("volley encrypt-model --model {model} --public public --out model.enc"),
        &format!("volley encrypt --images {images} --public public --out x.enc"),
        "volley evaluate --public public --model model.enc --images x.enc --out results.enc",
    ] {
        site.succeed(line);
    }
}

const DECRYPT_JSON: &str = "volley decrypt results.enc --secret secret.key --out out.json";

#[test]
fn the_plan_tells_the_data_owner_that_the_model_rescales() {
    let site = site();
    evaluate_apart(&site, "means_rescaling.onnx", "", "colours.csv");
    site.succeed(DECRYPT_JSON);
    assert_near(&records(&site)[2]["scores"], &[-0.6, -0.6, 0.6]);
}

#[test]
fn a_row_has_its_channels_where_the_model_has_them() {
    let site = site();
    site.write("row.csv", ["255,51,0"; 25].join(","));
    site.succeed("volley run --model means_channels_last.onnx --images row.csv --out out.json");
    assert_near(&records(&site)[0]["scores"], &[1.0, 0.2, 0.0]);
}

#[test]
fn tiny_scores_are_not_rounded_away() {
    let site = site();
    site.write("row.csv", "0.5,0.25,0.75");
    site.succeed("volley run --model line_tiny.onnx --images row.csv --out out.json");
    assert_near(&(records(&site)[0]["prediction"].as_f64().unwrap() * 1e11).into(), &[-1.25]);
}

#[test]
fn a_hot_value_is_named_even_if_its_weights_are_pruned() {
    let site = site();
    site.write("usual.csv", "0.5,0.25,0.75\n0,1,0.5");
    site.write("hot.csv", "0.5,0.25,0.75\n0,1,3e12\n0.25,0,0");
    evaluate_apart(&site, "line_pruned.onnx", "", "usual.csv");
    site.start("volley encrypt --images hot.csv --public public --out hot.enc")
        .fails(1, &["hot.csv", "image 1 ", "--calibrate"]);
    site.start(
        "volley run --model line_pruned.onnx --images hot.csv --calibrate usual.csv --out out.json",
    )
    .fails(4, &["image 1 "]);
    let records = records(&site);
    assert!(records[1]["prediction"].is_null());
    assert_near(&records[2]["prediction"], &[0.25]);
}

#[test]
fn a_relu_is_fitted_to_the_whole_calibration_file_and_never_answers_beyond_it() {
    let mut site = site();
    // It is sorted, so its first rows show only half of the range.
    let row = |at: i32| format!("{},0,0\n", f64::from(at) / 1000.0);
    site.write("train.csv", (-1000..1000).map(row).collect::<String>());
    site.write("test.csv", "0.75,0.25,0\n-0.5,0.25,0\n");
    site.write("wild.csv", "0.75,0.25,0\n7,-7,0\n-0.5,0.25,0\n");
    site.variables = vec![("VOLLEY_CALIBRATE", "train.csv".into())];
    let assert_parts = |record: &Value, expected: [f64; 2]| {
        let errors = (0..2).map(|at| (record["scores"][at].as_f64().unwrap() - expected[at]).abs());
        assert!(errors.fold(0.0, f64::max) < 0.05, "{record}");
    };

    let run = "volley run --model parts.onnx --images wild.csv --limit 3 --out out.json --json";
    let summary = site.start(run).fails(4, &["image 1 "]).json();
    assert!(summary["agreeing"] == 2 && summary["calibration_agreement"].as_f64() >= Some(0.99));
    assert_parts(&records(&site)[0], [0.5, 0.0]);

    evaluate_apart(&site, "parts.onnx", "", "test.csv");
    site.succeed(DECRYPT_JSON);
    assert_parts(&records(&site)[1], [0.0, 0.75]);
    site.succeed("volley encrypt --images wild.csv --public public --out x.enc");
    site.succeed(
        "volley evaluate --public public --model model.enc --images x.enc --out results.enc",
    );
    site.start(DECRYPT_JSON).fails(4, &["no answer", "--calibrate"]);
    site.variables.clear();
    site.start("volley encrypt-model --model parts.onnx --public public --out model.enc")
        .fails(1, &["--calibrate"]);
}

#[test]
fn public_weights_and_the_batch_size_are_chosen_and_shown() {
    let site = Site::new(2);
    let options = "--public-weights --batch-size 16";
    let text = site.succeed(&format!("{RUN} {options} --out out.csv --report report.html")).stdout;
    site.check_answers(site.images());
    assert!(text.contains(&format!("in {} batches", site.images().div_ceil(16))), "{text}");
    for shown in [text, String::from_utf8(site.read("report.html")).unwrap()] {
        assert!(shown.contains("the workers can read them"));
    }
    let batch_size = |images| {
        let line = format!("volley plan --batch-size auto --expected-images {images} --json");
        site.succeed(&line).json()["batch_size"].as_u64().unwrap()
    };
    assert!(batch_size(10) < batch_size(100_000));
    for option in ["--batch-size 33", "--agreement 99"] {
        site.start(&format!("volley plan {option}")).fails(2, &["expected a"]);
    }
}
