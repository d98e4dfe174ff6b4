//! Separate parties with nothing but files between them.

use std::fs;

use crate::support::*;

const EVALUATE: &str =
    "volley evaluate --public public --model model.enc --images x.enc --out results.enc";

#[test]
fn encrypted_files_become_encrypted_results_without_redis_or_a_secret() {
    let site = Site::encrypted(7);
    let secret = site.read("secret.key");
    for file in ["secret.key", "tiny.onnx", "x.npy", "public/encryption.key"] {
        fs::remove_file(site.path(file)).unwrap();
    }
    site.succeed(EVALUATE);
    site.write("secret.key", secret);
    site.succeed(DECRYPT);
    site.check_answers(site.images());
}

#[test]
fn a_wrong_file_is_named_and_nothing_is_written() {
    let site = Site::encrypted(2);
    site.succeed("volley keygen --plan plan.json --secret other.key --public other");
    let whole = site.read("x.enc");
    site.write("cut.enc", &whole[..whole.len() - 9]);
    let files = site.files();
    for (line, words) in [
        (EVALUATE.replace("x.enc", "x.npy"), ["x.npy", "`volley encrypt`"]),
        (EVALUATE.replace("model.enc", "tiny.onnx"), ["tiny.onnx", "`volley encrypt-model`"]),
        (EVALUATE.replace("model.enc", "x.enc"), ["x.enc", "holds"]),
        (EVALUATE.replace("x.enc", "cut.enc"), ["cut.enc", "cut short"]),
        (EVALUATE.replace("public --model", "other --model"), ["x.enc", "wrong key"]),
        (EVALUATE.replace("results.enc", "x.enc"), ["x.enc", "also an input"]),
    ] {
        site.start(&line).fails(1, &words);
    }
    assert_eq!(site.files(), files);
}
