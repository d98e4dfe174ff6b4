//! Jobs on Redis from start to end: status, cancelling, several at once, and `run --redis`.

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::*;

#[test]
fn status_follows_a_job_and_cancel_frees_it() {
    let cluster = Cluster::new(4);
    let mut submit = cluster.start(&format!("{SUBMIT} --window 3"));
    cluster.await_submitted(3);
    submit.await_log("no worker has shown up");
    let status = cluster.status();
    assert!(status["state"] == "running" && status["batches_total"] == 4, "{status}");
    assert!(status["batches_done"] == 0 && status["batches_submitted"] == 3, "{status}");
    let text = cluster.succeed("volley status").stdout;
    assert!(text.contains("0 of 4 done, 3 submitted") && text.contains("Queued"), "{text}");
    cluster.start("volley fetch --out results.enc").fails(1, &["0 of 4", "--wait"]);

    let worker = cluster.stuck_worker(30);
    assert_eq!(cluster.status()["workers"], 1);
    cluster.succeed("volley cancel");
    submit.fails(3, &["cancelled"]);
    cluster.make_room();
    worker.fails(3, &["cancelled"]);
    assert_eq!(cluster.status()["state"], "cancelled");
    cluster.start("volley fetch --wait --out results.enc").fails(3, &["cancelled"]);
    for command in ["status", "cancel", "fetch --out results.enc"] {
        cluster.start(&format!("volley {command} --job nobody")).fails(1, &["no job 'nobody'"]);
    }
}

#[test]
fn other_inputs_under_the_same_name_are_refused() {
    let cluster = Cluster::new(1);
    let plain = SUBMIT.replace("x.enc", "x.npy");
    cluster.succeed(&plain);
    let mut pixels = cluster.pixels.clone();
    pixels[70] /= 2.0;
    cluster.write_images("other.npy", &pixels);
    cluster.succeed("volley encrypt-model --model tiny.onnx --public public --out other.enc");
    let others = [
        plain.replace("x.npy", "other.npy"),
        plain.replace("model.enc", "other.enc"),
        format!("{plain} --limit 5"),
        SUBMIT.into(),
        RUN.into(),
    ];
    for line in others {
        cluster.start(&line).fails(1, &["already exists", "volley cancel"]);
    }
    cluster.succeed("volley-worker");
    cluster.succeed(&plain);
    cluster.check_results();
}

#[test]
fn one_worker_serves_jobs_under_different_keys_until_it_is_stopped() {
    let cluster = Cluster::new(3);
    let start = |line: &str| Process::start(cluster.command(line).env("VOLLEY_JOB", ""));
    cluster.succeed(SUBMIT);
    let run = start(&format!("{RUN} --out out.csv --json"));
    let worker = start("volley-worker");
    let summary = run.succeeds().json();
    assert_eq!(summary["tasks"], 3 * TASKS_PER_BATCH);
    cluster.check_answers(cluster.images());
    cluster.check_results();

    let jobs = start("volley status --json").succeeds().json()["jobs"].clone();
    assert!(jobs[0]["job"] == "job" && jobs[1]["state"] == "done", "{jobs}");
    assert_eq!(start("volley status").succeeds().stdout.matches("3/3").count(), 2);
    assert_eq!(cluster.redis.keys("{run-*blob"), [""; 0], "a run leaves no data behind");
    worker.signal("TERM");
    worker.succeeds();
}

#[test]
fn run_says_that_no_worker_came_and_frees_its_job_on_ctrl_c() {
    let cluster = Cluster::new(1);
    let mut run = cluster.start(RUN);
    run.await_log("no worker has shown up");
    run.signal("INT");
    assert_eq!(run.end().code, 130);
    assert_eq!(cluster.status()["state"], "cancelled");
    assert_eq!(cluster.redis.keys("blob"), [""; 0]);
}

#[test]
fn the_parts_may_start_in_any_order() {
    let mut cluster = Cluster::on(RedisServer::stopped(&["--maxmemory-policy", "allkeys-lru"]), 2);
    cluster.start("volley status").fails(5, &["cannot reach Redis", "127.0.0.1"]);
    let mut worker = cluster.start("volley-worker");
    worker.await_log("cannot reach Redis");
    cluster.redis.restart();
    worker.await_log("waiting for job 'job'");
    let mut fetch = cluster.start("volley fetch --wait --out early.enc");
    fetch.await_log("waiting for job 'job'");
    assert!(cluster.succeed(SUBMIT).stderr.contains("Set it to noeviction"));
    let lines = cluster.succeed("volley status --watch --json").stdout;
    assert!(lines.lines().last().unwrap().contains(r#""state":"done""#), "{lines}");
    wait_until("the worker leaves", || !worker.is_running());
    worker.succeeds();
    fetch.succeeds();
    cluster.check_results();
}

#[test]
fn a_worker_loads_a_model_once_and_leaves_one_that_is_too_large() {
    let cluster = Cluster::new(1);
    let worker = Process::start(cluster.command("volley-worker").env("VOLLEY_JOB", ""));
    for job in ["first", "second"] {
        cluster.succeed(&format!("{SUBMIT} --job {job}"));
        cluster.succeed(&format!("volley fetch --wait --out results.enc --job {job}"));
    }
    worker.signal("TERM");
    assert_eq!(worker.succeeds().stderr.matches("loaded the keys").count(), 1);

    cluster.succeed(SUBMIT);
    let small = Process::start(cluster.command("volley-worker").env("VOLLEY_MEMORY_GB", "0.01"));
    small.fails(1, &["memory"]);
    assert_eq!((cluster.tasks("queued"), &cluster.status()["retries"]), (2, &0.into()));
}

#[test]
fn a_worker_claims_nothing_while_it_loads() {
    let cluster = Cluster::new(1);
    cluster.succeed(SUBMIT);
    // Another worker of the machine is still fetching the keys into the cache that they share.
    std::fs::create_dir(cluster.path("cache")).unwrap();
    let hash = blake3::hash(&cluster.read("public/evaluation.keys"));
    let draft = std::fs::File::create(cluster.path(&format!("cache/{hash}.draft"))).unwrap();
    draft.lock().unwrap();
    let loading = [(); 2].map(|()| cluster.start("volley-worker --cache cache"));
    wait_until("both are there", || cluster.status()["workers"] == 2);
    assert_eq!((cluster.tasks("running"), cluster.tasks("queued")), (0, 2));
    let [stopped, outrun] = loading;
    stopped.signal("TERM");
    assert_eq!(stopped.end().code, 143);
    let unwritable = cluster.succeed("volley-worker --cache x.npy");
    assert!(unwritable.stderr.contains("going on without the cache"));
    outrun.succeeds();
    cluster.check_results();
}

#[test]
fn a_job_can_be_cancelled_ahead_and_then_forgotten() {
    let cluster = Cluster::new(1);
    let mut early = cluster.start("volley-worker");
    early.await_log("waiting for job");
    cluster.succeed("volley cancel --ahead");
    early.fails(3, &["cancelled"]);
    cluster.start("volley fetch --wait --out results.enc").fails(3, &["cancelled"]);
    cluster.start("volley-worker --await-rerun 1").fails(3, &["cancelled"]);

    let mut patient = cluster.start("volley-worker --await-rerun 600");
    patient.await_log("for a new one");
    cluster.succeed("volley cancel --forget");
    patient.await_log("waiting for job");
    cluster.succeed(SUBMIT);
    patient.succeeds();
    cluster.check_results();
}
