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
