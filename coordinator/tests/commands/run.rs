//! `run`, `plan` and `approximate` in one process.

use std::fs;

use crate::support::*;

#[test]
fn a_run_answers_every_image_on_any_number_of_threads() {
    let site = Site::new(7);
    for threads in [1, 3] {
        let line = format!("{RUN} --labels y.txt --threads {threads} --out out.csv --json");
        let summary = site.succeed(&line).json();
        site.check_answers(site.images());
        assert!(summary["images"] == site.images() && summary["batches"] == 7, "{summary}");
        assert!(
            summary["tasks"] == 7 * TASKS_PER_BATCH && summary["threads"] == threads,
            "{summary}"
        );
        assert_eq!(summary["correct"], summary["agreeing"], "the labels are the plain model's");
        assert!(summary["accuracy"].as_f64().unwrap() > 0.98, "{summary}");
        assert!((1e-9..0.004).contains(&summary["largest_score_error"].as_f64().unwrap()));
        assert!(summary["transforms"].as_u64().unwrap() > 0 && summary["simd"].is_string());
        let stages = summary["stages"].as_array().unwrap();
        let names: Vec<_> = stages.iter().map(|stage| stage["name"].as_str().unwrap()).collect();
        assert_eq!(names[5..], ["encrypt", "conv", "merge", "decrypt", "plain model"]);
    }
}

#[test]
fn a_run_of_one_image_prints_its_summary_and_writes_a_report() {
    let site = Site::new(1);
    let text = site.succeed(&format!("{RUN} --limit 1 --out out.csv --report report.html")).stdout;
    site.check_answers(1);
    assert!(
        text.contains("Agreement") && text.contains("keygen") && !text.contains("Accuracy"),
        "{text}"
    );
    let page = fs::read_to_string(site.path("report.html")).unwrap();
    assert!(["Precision", "Time by stage", "3 tasks in"].iter().all(|part| page.contains(part)));
}

#[test]
fn a_simulation_gives_the_same_answers_without_keys() {
    let site = Site::new(3);
    let summary = site.succeed(&format!("{RUN} --simulate --out out.csv --json")).json();
    site.check_answers(site.images());
    assert!(summary["simulated"] == true && summary["transforms"] == 0, "{summary}");
}

#[test]
fn the_papers_schedule_gives_the_same_answers() {
    let site = Site::new(1);
    let line = format!("{RUN} --schedule paper --simulate --limit 5 --out out.csv --json");
    assert_eq!(site.succeed(&line).json()["schedule"], "paper");
    site.check_answers(5);
}

#[test]
fn the_bundled_model_and_images_need_no_file() {
    let summary = Site::new(1).succeed("volley run --limit 40 --json").json();
    assert!(summary["batches"] == 2 && summary["tasks"] == 10, "{summary}");
    assert!(summary["agreeing"] == 40 && summary["correct"].as_u64().unwrap() >= 39, "{summary}");
}

#[test]
fn a_plan_shows_its_figures() {
    let site = Site::new(1);
    let fast = site.succeed("volley plan --json").json();
    for field in ["ring_dimension", "log_qp", "depth", "batch_size", "key_switches_per_batch"] {
        assert!(fast[field].as_f64().unwrap() > 0.0, "{field}: {fast}");
    }
    assert!(site.succeed("volley plan").stdout.contains("128"));
}

#[test]
fn a_relu_model_needs_calibration_unless_it_is_approximated_beforehand() {
    let site = Site::new(1);
    fs::copy(fixture("relu.onnx"), site.path("relu.onnx")).unwrap();
    site.start("volley plan --model relu.onnx").fails(1, &["--calibrate"]);
    let line = "volley approximate --model relu.onnx --images bundled --limit 100 --out fit.onnx";
    site.start(&format!("{line} --degree 9")).fails(1, &["degree"]);
    let fit = site.succeed(&format!("{line} --degree 6 --json")).json();
    assert!(fit["degree"] == 6 && fit["agreeing"].as_u64().unwrap() > 90, "{fit}");
    assert!(site.succeed(line).stdout.contains("Agreement"));
    let summary = site.succeed("volley run --model fit.onnx --limit 20 --simulate --json").json();
    assert!(summary["correct"].as_u64().unwrap() >= 17, "{summary}");
}
