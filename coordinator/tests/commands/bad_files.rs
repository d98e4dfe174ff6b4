//! A wrong or damaged file gets an error that names it and says what is wrong.

use std::fs;

use crate::support::*;

/// The same file as a later release would head it: the version, and the header's checksum.
fn of_a_newer_version(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes[12] += 100;
    let checksum = blake3::hash(&bytes[..48]);
    bytes[48..64].copy_from_slice(&checksum.as_bytes()[..16]);
    bytes
}

/// Each of Volley's files, and a command that reads it.
const READERS: [(&str, &str); 6] = [
    ("secret.key", DECRYPT),
    ("results.enc", DECRYPT),
    ("public/encryption.key", "volley encrypt --images x.npy --public public --out new.enc"),
    ("public/evaluation.keys", SUBMIT),
    ("model.enc", SUBMIT),
    ("x.enc", SUBMIT),
];

/// With results, and a Redis that has no job.
fn finished() -> Cluster {
    let cluster = Cluster::new(2);
    for line in [SUBMIT, "volley-worker", "volley fetch --out results.enc"] {
        cluster.succeed(line);
    }
    cluster.redis.run(&["FLUSHALL"]);
    cluster
}

#[test]
fn damage_is_named_and_nothing_is_written() {
    let cluster = finished();
    let files = cluster.files();
    for (file, line) in READERS {
        let whole = cluster.read(file);
        let changed = |at: usize, change: u8| {
            let mut bytes = whole.clone();
            bytes[at] ^= change;
            bytes
        };
        let other_kind = cluster.read(if file == "model.enc" { "x.enc" } else { "model.enc" });
        for (bytes, words) in [
            (changed(whole.len() * 3 / 4, 4), "checksum"),
            (of_a_newer_version(whole.clone()), "newer"),
            (whole[..whole.len() / 2].to_vec(), "cut short"),
            (whole[..whole.len() - 1].to_vec(), "cut short"),
            (other_kind, "holds"),
            (changed(20, 1), "checksum"),
            (Vec::new(), ""),
        ] {
            fs::write(cluster.path(file), bytes).unwrap();
            cluster.start(line).fails(1, &[file, words]);
        }
        fs::remove_file(cluster.path(file)).unwrap();
        cluster.start(line).fails(1, &[file, "no such file"]);
        fs::write(cluster.path(file), whole).unwrap();
    }
    assert_eq!((cluster.files(), cluster.redis.keys("volley")), (files, vec![]));
}

#[test]
fn files_of_other_keys_or_another_model_are_refused() {
    let cluster = finished();
    cluster.succeed("volley keygen --plan plan.json --secret other.key --public other");
    cluster.succeed("volley encrypt-model --model tiny.onnx --public other --out other.enc");
    let other_model = fixture("e2dm.onnx").display().to_string();
    for (line, words) in [
        (DECRYPT.replace("secret.key", "other.key"), ["results.enc", "wrong key"]),
        (SUBMIT.replace("model.enc", "other.enc"), ["other.enc", "wrong key"]),
        (SUBMIT.replace("public --model model", "other --model other"), ["x.enc", "wrong key"]),
        (SUBMIT.replace("model.enc", "tiny.onnx"), ["tiny.onnx", "volley encrypt-model"]),
        (RUN.replace("x.npy", "x.enc"), ["x.enc", "plain images"]),
        (RUN.replace("tiny.onnx", "model.enc"), ["model.enc", "ONNX"]),
        ("volley keygen --plan x.npy --secret new --public newer".into(), ["x.npy", "plan"]),
        ("volley keygen --plan y.txt --secret new --public newer".into(), ["y.txt", "plan"]),
    ] {
        cluster.start(&line).fails(1, &words);
    }
    let mut command = cluster.command("volley encrypt-model --public public --out new --model");
    Process::start(command.arg(other_model)).fails(1, &["e2dm.onnx", "plan"]);
}

#[test]
fn run_refuses_bad_files_before_it_makes_a_key() {
    let site = Site::new(1);
    fs::write(site.path("cut.npy"), &site.read("x.npy")[..500]).unwrap();
    fs::write(site.path("cut.onnx"), &site.read("tiny.onnx")[..500]).unwrap();
    fs::write(site.path("few.txt"), "0\n1\n").unwrap();
    for (line, file) in [
        (RUN.replace("x.npy", "missing.npy"), "missing.npy"),
        (RUN.replace("x.npy", "cut.npy"), "cut.npy"),
        (RUN.replace("tiny.onnx", "cut.onnx"), "cut.onnx"),
        ("volley run --images x.npy".into(), "x.npy"),
        (format!("{RUN} --labels few.txt"), "few.txt"),
        (format!("{RUN} --calibrate cut.npy"), "cut.npy"),
        (format!("{RUN} --out missing/out.csv"), "missing/out.csv"),
        (format!("{RUN} --report ."), "folder"),
    ] {
        assert!(!site.start(&line).fails(1, &[file]).stderr.contains("making keys"));
    }
    assert!(site.succeed(RUN).stderr.contains("making keys"));
}
