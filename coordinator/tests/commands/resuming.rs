//! A job is resumed only with its own inputs, and Redis learns nothing of plain images from that.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::redis_server::RedisServer;
use crate::support::*;

fn fingerprint(cluster: &Cluster, job: &str) -> String {
    let spec: String = cluster.redis.query(&["HGET", &format!("volley:{{{job}}}:job"), "spec"]);
    serde_json::from_str::<serde_json::Value>(&spec).unwrap()["inputs"].as_str().unwrap().into()
}

#[test]
fn whoever_has_all_public_files_and_the_right_guess_gets_another_fingerprint() {
    let (cluster, plain) = (Cluster::new(1), SUBMIT.replace("x.enc", "x.npy"));
    let submit = |options: &str| cluster.start(&format!("{plain} {options}"));
    submit("--resume-key own.key").succeeds();
    let own = fingerprint(&cluster, "job");
    assert_eq!(fs::metadata(cluster.path("own.key")).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(submit("--resume-key own.key").succeeds().stderr.contains("resuming"));
    submit("--resume-key guess.key").fails(1, &["another resume key", "--resume-key"]);
    submit("--resume-key own.key --job other").succeeds();
    cluster.succeed("volley cancel");
    submit("--resume-key guess.key").succeeds();
    for other in [fingerprint(&cluster, "job"), fingerprint(&cluster, "other")] {
        assert!(other.split(':').skip(1).all(|part| !own.contains(part)), "{own} {other}");
    }

    fs::write(cluster.path("empty.key"), "").unwrap();
    submit("--resume-key empty.key").fails(1, &["empty.key", "too short"]);
    let mut homeless = cluster.command(&format!("{plain} --job once"));
    let warned = Process::start(homeless.env("HOME", cluster.path("x.npy"))).succeeds();
    assert!(warned.stderr.contains("cannot be resumed"));
}

/// `job.rdb` is what the first release left in Redis, but for the keys and the model: of three batches
/// of plain images, one is done, one is leased to a dead worker, and one is not submitted.
#[test]
fn a_job_that_the_first_release_began_is_finished() {
    let old = Path::new(env!("CARGO_MANIFEST_DIR")).join("../network/tests/fixtures/version-1");
    let mut redis = RedisServer::stopped(&[]);
    redis.restore(&fs::read(old.join("job.rdb")).unwrap());
    let assets: String = redis.query(&["HGET", "volley:{job}:job", "assets"]);
    let mut connection = redis::Client::open(redis.url()).unwrap().get_connection().unwrap();
    for (asset, file) in assets.lines().zip(["evaluation.keys", "model.enc"]) {
        let key = asset.split(' ').next().unwrap().replacen("job/", "volley:{job}:blob:", 1);
        let bytes = fs::read(old.join(file)).unwrap();
        redis::cmd("HSET").arg(key).arg(0).arg(bytes).exec(&mut connection).unwrap();
    }

    let mut site = Site::new(1);
    site.variables = vec![("VOLLEY_REDIS_URL", redis.url()), ("VOLLEY_JOB", "job".into())];
    std::os::unix::fs::symlink(old, site.path("old")).unwrap();
    let pixels: Vec<f32> = (0..34_000).map(|n| (n * 37 % 101) as f32 / 128.0).collect();
    site.write_array("x.npy", "17000, 2", &pixels);
    let submit = "volley submit --public old --model old/model.enc --images x.npy";
    assert!(site.succeed(submit).stderr.contains("after 2 of 3 batches"));
    site.succeed("volley-worker");
    site.succeed("volley fetch --out results.enc");
    site.succeed("volley decrypt results.enc --secret old/secret.key --out out.csv");

    let mut table = csv::Reader::from_path(site.path("out.csv")).unwrap();
    let column = table.headers().unwrap().iter().position(|name| name == "score_0").unwrap();
    let scores: Vec<f32> =
        table.records().map(|row| row.unwrap()[column].parse().unwrap()).collect();
    assert_eq!(scores.len(), 17_000);
    for (score, image) in scores.iter().zip(pixels.chunks(2)) {
        assert!((0.05794 - 0.20686 * image[0] - 0.89014 * image[1] - score).abs() < 1e-3);
    }
}
