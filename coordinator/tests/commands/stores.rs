//! Jobs whose data is in a store.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::s3_server::{ACCESS_KEY, S3Server, SECRET_KEY};
use crate::support::*;

#[test]
fn a_folder_holds_all_the_data_and_a_worker_without_it_leaves_the_job_to_others() {
    let (mut cluster, store) = (Cluster::new(3), Store::new());
    let without = cluster.start("volley-worker");
    cluster.site.variables.push(("VOLLEY_STORE", store.url()));
    cluster.succeed(SUBMIT);
    without.fails(1, &[&store.url(), "--store"]);
    let elsewhere = format!("--store file://{}", cluster.path("").display());
    cluster.start(&format!("volley-worker {elsewhere}")).fails(1, &["does not find the job"]);
    assert_eq!((cluster.tasks("queued"), &cluster.status()["retries"]), (6, &0.into()));

    cluster.succeed("volley-worker --cache cache");
    cluster.check_results();
    assert_eq!((store.files("/work/").len(), store.files("/results/").len()), (0, 3));
    assert_eq!(cluster.path("cache").read_dir().unwrap().count(), 2, "the keys and the model");
    let into_redis: usize = cluster.redis.info("total_net_input_bytes").parse().unwrap();
    assert!(into_redis < cluster.read("x.enc").len() / 4, "{into_redis}");
    cluster.start(&format!("volley cancel {elsewhere}")).fails(1, &["not freed"]);
    cluster.succeed("volley cancel");
    assert!(store.files("").is_empty());

    // Its cache has the keys and the model, whatever has become of the store's.
    cluster.succeed(SUBMIT);
    store.files("asset").iter().for_each(|file| std::fs::write(file, "damaged").unwrap());
    cluster.succeed("volley-worker --cache cache");
    cluster.check_results();
}

#[test]
#[ignore = "needs MinIO, which .ci/run installs from conda-forge"]
fn s3_carries_a_job_through_an_outage_and_its_credentials_go_nowhere() {
    let mut s3 = S3Server::start();
    let mut cluster = Cluster::on(RedisServer::start(&["--rdbcompression", "no"]), 4);
    cluster.site.variables.extend(s3.variables());
    cluster.site.variables.push(("VOLLEY_LOG", "debug".into()));
    let wrong = |name, value| Process::start(cluster.command(SUBMIT).env(name, value));
    let mut outcomes = vec![
        wrong("AWS_SECRET_ACCESS_KEY", "another-secret").fails(5, &["credentials"]),
        wrong("AWS_ACCESS_KEY_ID", "another-key").fails(5, &["credentials"]),
        cluster
            .start(&format!("{SUBMIT} --store s3://typo --redis-timeout 1"))
            .fails(5, &["NoSuchBucket"]),
    ];

    let submit = cluster.start(&format!("{SUBMIT} --window 2"));
    cluster.await_submitted(2);
    s3.kill();
    let mut worker = cluster.start("volley-worker");
    worker.await_log("cannot use the store");
    s3.restart();
    outcomes.extend([submit.succeeds(), worker.succeeds()]);
    cluster.check_results();
    assert_eq!((s3.count("/work/"), s3.count("/results/")), (0, 4));
    assert_eq!(cluster.status()["retries"], 0);

    let everything =
        format!("{outcomes:?} {:?}", String::from_utf8_lossy(&cluster.redis.snapshot()));
    for secret in [ACCESS_KEY, SECRET_KEY, "another-secret", "another-key"] {
        assert!(!everything.contains(secret), "{secret}");
    }
    cluster.succeed("volley cancel");
    let worker = cluster.start("volley-worker --await-rerun 600");
    cluster.succeed(&format!("{RUN} --out out.csv"));
    worker.succeeds();
    cluster.check_answers(cluster.images());
    wait_until("the bucket is empty", || s3.count("") == 0);
}

/// No server for either is at hand, so this shows only that their clients are set up from the usual
/// variables, and that a refusal is told.
#[test]
fn google_and_azure_are_asked_with_their_own_credentials() {
    let (cluster, server) = (Cluster::new(1), TcpListener::bind("127.0.0.1:0").unwrap());
    let endpoint = format!("http://{}", server.local_addr().unwrap());
    let account = format!(
        r#"{{"gcs_base_url": "{endpoint}", "disable_oauth": true, "client_email": "", "private_key": "", "private_key_id": ""}}"#
    );
    let google = [("GOOGLE_SERVICE_ACCOUNT_KEY", account.as_str()), ("GOOGLE_ALLOW_HTTP", "true")];
    let azure = [
        ("AZURE_STORAGE_ENDPOINT", endpoint.as_str()),
        ("AZURE_STORAGE_ACCOUNT_NAME", "account"),
        ("AZURE_STORAGE_ACCOUNT_KEY", "c2VjcmV0"),
    ];
    for (scheme, variables, sign) in
        [("gs", &google[..], "PUT /bucket/"), ("az", &azure, "SharedKey account:")]
    {
        let mut command = cluster.command(&format!("{SUBMIT} --store {scheme}://bucket/folder"));
        let submit = Process::start(command.envs(variables.iter().copied()));
        server.set_nonblocking(true).unwrap();
        let mut accepted = None;
        wait_until("it asks", || {
            server.accept().map(|(stream, _)| accepted = Some(stream)).is_ok()
        });
        let mut stream = accepted.unwrap();
        stream.set_nonblocking(false).unwrap();
        let lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let request: String = lines.take_while(|line| !line.is_empty()).collect();
        assert!(request.contains(sign) && request.contains("marker"), "{request}");
        stream.write_all(b"HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n").unwrap();
        submit.fails(5, &[&format!("{scheme}://bucket/folder"), "credentials"]);
    }
}
