//! Metrics, health checks and JSON logs.

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::*;

fn metrics_address(process: &mut Process) -> String {
    process.await_log("/metrics");
    let log = process.log();
    log.split_once("http://").unwrap().1.split_once("/metrics").unwrap().0.into()
}

/// The sum of the samples whose name and labels contain all these parts.
fn sum(address: &str, parts: &[&str]) -> f64 {
    let page = http_get(address, "/metrics");
    let samples = page.lines().filter(|line| line.starts_with("volley_"));
    let wanted = samples.filter(|line| parts.iter().all(|part| line.contains(part)));
    wanted.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

#[test]
fn the_worker_and_status_serve_what_happens() {
    let mut cluster = Cluster::on(RedisServer::stopped(&[]), 3);
    let start = |line: &str| Process::start(cluster.command(line).env("VOLLEY_JOB", ""));
    let mut watch = start("volley status --watch --metrics 127.0.0.1:0");
    let jobs = metrics_address(&mut watch);
    assert!(http_get(&jobs, "/healthz").contains("503 Service Unavailable"));
    start(&format!("volley-worker --metrics {jobs}")).fails(1, &["--metrics", &jobs]);
    cluster.redis.restart();
    cluster.succeed(SUBMIT);
    wait_until("the backlog shows", || sum(&jobs, &["volley_backlog_batches"]) == 3.0);
    wait_until("the tasks show", || sum(&jobs, &["volley_tasks{", r#"state="queued""#]) == 6.0);

    let line = "volley-worker --metrics 127.0.0.1:0 --log-format json";
    let mut worker = Process::start(cluster.command(line).env("VOLLEY_JOB", ""));
    let own = metrics_address(&mut worker);
    let tasks = (3 * TASKS_PER_BATCH) as f64;
    wait_until("it is done", || sum(&own, &["tasks_total", r#"state="done""#]) == tasks);
    assert_eq!(sum(&own, &["tasks_total"]) + sum(&own, &["tasks_running"]), tasks);
    assert_eq!(sum(&own, &["seconds_bucket", "+Inf"]), sum(&own, &["seconds_count"]));
    wait_until("the backlog is gone", || sum(&jobs, &["volley_backlog_batches"]) == 0.0);
    let status = cluster.status();
    let written = sum(&jobs, &["written_bytes_total"]);
    assert_eq!(Some(written), status["bytes_written"].as_f64());
    assert!(sum(&own, &["bytes_total"]) >= written && written > cluster.read("x.enc").len() as f64);
    assert!((sum(&own, &["seconds_sum"]) - sum(&jobs, &["stage_seconds_total"])).abs() < 0.01);
    assert!(http_get(&own, "/healthz").contains("200 OK") && http_get(&own, "/").contains("404"));

    cluster.redis.kill();
    wait_until("it is unwell", || http_get(&own, "/healthz").contains("waiting for Redis"));
    wait_until("it counts", || sum(&own, &["retries_total", "redis"]) > 0.0);
    worker.signal("TERM");
    let refused = cluster.start("volley status --log-format json").end();
    for line in worker.succeeds().stderr.lines().chain(refused.stderr.lines()) {
        let entry: serde_json::Value = serde_json::from_str(line).unwrap();
        assert!(["timestamp", "level", "message"].iter().all(|field| entry[field].is_string()));
    }
    assert!(refused.code == 5 && refused.stderr.contains("cannot reach Redis"));
}
