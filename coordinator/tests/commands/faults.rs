//! Whatever dies, every image is answered exactly once, or the job fails and says why.

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::*;

fn submitted(batches: usize) -> Cluster {
    let cluster = Cluster::new(batches);
    cluster.succeed(SUBMIT);
    cluster
}

#[test]
fn a_worker_is_killed_mid_task() {
    let cluster = submitted(3);
    let doomed = cluster.stuck_worker(1);
    doomed.signal("KILL");
    assert_eq!(doomed.end().code, 137);
    assert!(cluster.tasks("running") > 0);
    cluster.make_room();
    cluster.succeed("volley-worker");
    cluster.check_results();
    assert!(cluster.status()["retries"].as_u64() > Some(0));
}

#[test]
fn a_worker_is_frozen_past_its_lease_and_resumes() {
    let cluster = Cluster::new(4);
    let submit = cluster.start(&format!("{SUBMIT} --window 2"));
    cluster.await_submitted(2);
    // The job must still be running when the frozen worker wakes up.
    submit.signal("STOP");
    let mut frozen = cluster.stuck_worker(1);
    frozen.signal("STOP");
    cluster.make_room();
    let other = cluster.start("volley-worker");
    wait_until("the other has taken over", || cluster.status()["batches_done"] == 2);
    frozen.signal("CONT");
    frozen.await_log("dropped the outputs");
    submit.signal("CONT");
    for process in [submit, frozen, other] {
        process.succeeds();
    }
    cluster.check_results();
}

#[test]
fn a_worker_hands_its_tasks_back_on_sigterm() {
    let cluster = submitted(3);
    let worker = cluster.stuck_worker(3600);
    worker.signal("TERM");
    assert_eq!(worker.end().code, 143, "only a job that is over makes it exit with 0");
    let status = cluster.status();
    assert_eq!((cluster.tasks("running"), cluster.tasks("queued")), (0, 6));
    assert!(status["retries"] == 0 && status["workers"] == 0, "{status}");
    cluster.make_room();
    cluster.succeed("volley-worker");
    cluster.check_results();
}

#[test]
fn redis_is_killed_and_restarts_from_its_append_only_file() {
    let mut cluster = Cluster::on(RedisServer::start(&["--appendonly", "yes"]), 8);
    let mut submit = cluster.start(&format!("{SUBMIT} --window 2"));
    let fetch = cluster.start("volley fetch --wait --out results.enc");
    cluster.await_submitted(2);
    let mut worker = cluster.stuck_worker(1);
    // Redis may hold its latest writes back for two seconds, and the job itself has to survive.
    wait_until("the job is on disk", || {
        let info: redis::InfoDict = cluster.redis.query(&["INFO", "persistence"]);
        info.get("aof_buffer_length") == Some(0)
    });
    cluster.redis.kill();
    submit.await_log("cannot reach Redis");
    assert!(worker.is_running());
    cluster.redis.restart();
    for process in [submit, worker, fetch] {
        process.succeeds();
    }
    cluster.check_results();
}

#[test]
fn submit_is_killed_and_run_again() {
    for images in ["x.enc", "x.npy"] {
        let cluster = Cluster::new(5);
        let line = SUBMIT.replace("x.enc", images) + " --window 2";
        let first = cluster.start(&line);
        cluster.await_submitted(2);
        first.signal("KILL");
        first.end();
        let worker = cluster.start("volley-worker");
        wait_until("the window is done", || cluster.status()["batches_done"] == 2);
        assert!(cluster.succeed(&line).stderr.contains("resuming job 'job' after 2 of 5"));
        worker.succeeds();
        cluster.check_results();
    }
}

#[test]
fn run_is_killed_and_run_again() {
    let cluster = Cluster::new(3);
    let line = format!("{RUN} --out out.csv");
    let first = cluster.start(&line);
    cluster.await_submitted(3);
    let worker = cluster.stuck_worker(3600);
    first.signal("KILL");
    first.end();
    // Its keys died with it, so the worker must not finish its job.
    worker.signal("STOP");
    cluster.make_room();
    let mut second = cluster.start(&line);
    second.await_log("opened job");
    worker.signal("CONT");
    assert!(second.succeeds().stderr.contains("replacing job 'job'"));
    worker.succeeds();
    cluster.check_answers(cluster.images());
    assert_eq!(cluster.redis.keys("blob"), [""; 0]);
}

#[test]
fn redis_is_full_for_a_while() {
    let cluster = Cluster::new(5);
    let mut submit = cluster.while_full(|| cluster.start(&format!("{SUBMIT} --window 2")));
    submit.await_log("out of memory");
    cluster.make_room();
    cluster.await_submitted(2);
    let mut worker = cluster.stuck_worker(30);
    worker.await_log("out of memory");
    cluster.make_room();
    submit.succeeds();
    worker.succeeds();
    cluster.check_results();
    assert_eq!(cluster.status()["retries"], 0);
}

#[test]
fn a_corrupt_batch_fails_the_job_and_submitting_again_mends_it() {
    let cluster = submitted(3);
    cluster.redis.flip_a_bit("/batch1-");
    let cause = ["batch 1 failed 5 times", "checksum"];
    cluster.start("volley-worker").fails(3, &cause);
    cluster.start("volley fetch --wait --out results.enc").fails(3, &cause);
    cluster.start("volley status --watch").fails(3, &cause);
    assert_eq!(cluster.status()["state"], "failed");
    cluster.succeed(SUBMIT);
    cluster.succeed("volley-worker");
    cluster.check_results();
}

#[test]
fn a_corrupt_key_or_result_is_a_clear_failure() {
    let cluster = submitted(1);
    cluster.redis.flip_a_bit(&cluster.redis.keys("asset")[0]);
    cluster.start("volley-worker").fails(3, &["asset", "checksum"]);
    cluster.succeed(SUBMIT);
    cluster.succeed("volley-worker");
    cluster.redis.flip_a_bit("/results/");
    cluster.start("volley fetch --out results.enc").fails(1, &["checksum", "submit it again"]);
    assert!(!cluster.path("results.enc").exists());
}

#[test]
fn a_flushed_redis_stops_everyone_with_the_cause() {
    let cluster = Cluster::new(4);
    let submit = cluster.start(&format!("{SUBMIT} --window 2"));
    cluster.await_submitted(2);
    let worker = cluster.stuck_worker(30);
    let mut fetch = cluster.start("volley fetch --wait --out results.enc");
    fetch.await_log("waiting for its results");
    cluster.redis.run(&["FLUSHALL"]);
    cluster.make_room();
    for process in [submit, worker, fetch] {
        process.fails(3, &["vanished", "flushed"]);
    }
    cluster.start("volley fetch --wait --job-timeout 1 --out results.enc").fails(1, &["no job"]);

    let run = cluster.start(RUN);
    cluster.await_submitted(4);
    cluster.redis.run(&["FLUSHALL"]);
    run.fails(3, &["vanished"]);
}
