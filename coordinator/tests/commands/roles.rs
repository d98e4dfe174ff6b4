//! Each party with its own command and its own material.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::*;

fn finish(cluster: &Cluster, submit: &str) {
    cluster.succeed(submit);
    cluster.succeed("volley-worker");
    cluster.succeed("volley fetch --out results.enc");
}

#[test]
fn two_workers_answer_a_job_and_the_key_holder_reads_it() {
    let cluster = Cluster::new(6);
    // With one batch at a time they share its kernels, whose outputs then pass through Redis.
    let submit = cluster.start(&format!("{SUBMIT} --window 1"));
    cluster.await_submitted(1);
    submit.signal("STOP");
    let mut workers = [(); 2].map(|()| cluster.start("volley-worker --threads 1"));
    workers.iter_mut().for_each(|worker| worker.await_log("loaded the keys"));
    submit.signal("CONT");
    for process in workers.into_iter().chain([submit]) {
        process.succeeds();
    }
    cluster.check_results();
    let results = cluster.read("results.enc");
    assert!(String::from_utf8_lossy(&results).contains(r#""stage":0,"tasks":1"#));

    let line = format!("{DECRYPT} --labels y.txt --images x.npy --report report.html --json");
    let summary = cluster.succeed(&line).json();
    assert!(summary["images"] == cluster.images() && summary["batches"] == 6, "{summary}");
    assert!(summary["accuracy"].as_f64().unwrap() > 0.98, "{summary}");
    let page = String::from_utf8(cluster.read("report.html")).unwrap();
    assert!(page.contains("Accuracy") && page.contains("18 tasks in"));
    assert!(cluster.succeed(&format!("{DECRYPT} --labels y.txt")).stdout.contains("Accuracy"));
    cluster.write_images("few.npy", &cluster.pixels[..PIXELS]);
    cluster.start(&format!("{DECRYPT} --images few.npy")).fails(1, &["few.npy", "not the"]);
}

#[test]
fn a_limit_cuts_encrypted_images_too() {
    let cluster = Cluster::new(3);
    cluster.start(&format!("{SUBMIT} --invert")).fails(1, &["volley encrypt"]);
    finish(&cluster, &format!("{SUBMIT} --limit {}", cluster.batch_size + 1));
    assert_eq!(cluster.status()["batches_total"], 2);
    cluster.succeed(DECRYPT);
    cluster.check_answers(cluster.batch_size + 1);
}

#[test]
fn file_names_reach_the_key_holder_and_nobody_else() {
    let cluster = Cluster::new(1);
    fs::create_dir(cluster.path("scans")).unwrap();
    for name in ["patient-a.png", "patient-b.png"] {
        image::GrayImage::new(8, 8).save(cluster.path("scans").join(name)).unwrap();
    }
    cluster.succeed("volley encrypt --images scans --public public --out x.enc");
    for submit in [SUBMIT.into(), SUBMIT.replace("x.enc", "scans")] {
        finish(&cluster, &submit);
        cluster.succeed(DECRYPT);
        let has_name =
            |file| String::from_utf8_lossy(&cluster.read(file)).contains("patient-b.png");
        assert!(has_name("out.csv") && !has_name("x.enc") && !has_name("results.enc"));
        cluster.succeed("volley cancel");
    }
}

#[test]
fn keys_are_private_and_never_overwritten() {
    let site = Site::encrypted(1);
    assert_eq!(site.path("secret.key").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let keys =
        || ["secret.key", "public/encryption.key", "public/evaluation.keys"].map(|f| site.read(f));
    let before = keys();
    for (line, words) in [
        ("keygen --plan plan.json --secret secret.key --public new", "never overwritten"),
        ("keygen --plan plan.json --secret new.key --public public", "never overwritten"),
        ("keygen --plan plan.json --secret new/secret.key --public new", "in the public folder"),
        ("encrypt --images x.npy --public public --out secret.key", "never overwritten"),
        ("encrypt --images x.npy --public public --out x.npy", "also an input"),
        ("plan --model tiny.onnx --out public/encryption.key", "never overwritten"),
    ] {
        site.start(&format!("volley {line}")).fails(1, &[words]);
    }
    assert!(keys() == before && !site.path("new.key").exists());
}

#[test]
fn inputs_far_out_of_range_are_named_and_calibration_makes_room_for_them() {
    let cluster = Cluster::new(4);
    let mut pixels = cluster.pixels.clone();
    for batch in [1, 3] {
        pixels[(batch * cluster.batch_size + 1) * PIXELS..][..PIXELS].fill(1e6);
    }
    cluster.write_images("wild.npy", &pixels);
    let size = cluster.batch_size;
    let first = format!("image {} ", size + 1);
    for line in [
        "volley encrypt --images wild.npy --public public --out x.enc",
        &SUBMIT.replace("x.enc", "wild.npy"),
    ] {
        cluster.start(line).fails(1, &["wild.npy", &first, "(2 of the", "--calibrate"]);
    }
    assert!(cluster.redis.keys("volley").is_empty());
    let words = [&format!("images: image {}, image {} (", size + 1, 3 * size + 1), "--calibrate"];
    for mode in ["", " --simulate"] {
        let line =
            format!("volley run --model tiny.onnx --images wild.npy --calibrate x.npy{mode}");
        Process::start(cluster.command(&line).env_clear().args(["--out", "out.csv"]))
            .fails(4, &words);
    }
    let rows = cluster.rows("out.csv");
    assert!(
        rows[size + 1][1].is_empty() && !rows[size][1].is_empty() && rows.len() == cluster.images()
    );

    let bright: Vec<_> = cluster.pixels.iter().map(|pixel| pixel * 200.0).collect();
    cluster.write_images("bright.npy", &bright);
    cluster.succeed("volley plan --model tiny.onnx --calibrate bright.npy --out bright.json");
    assert!(cluster.read("bright.json") != cluster.read("plan.json"));
    let line = "volley run --model tiny.onnx --images bright.npy --limit 20 --json";
    let summary = Process::start(cluster.command(line).env_clear()).succeeds().json();
    assert_eq!(summary["agreeing"], 20);
}
