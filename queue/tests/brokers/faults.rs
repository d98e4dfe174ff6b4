//! A Redis that restarts, fills up, loses data or turns the caller away.

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::*;
use std::time::Duration;
use volley_queue::{Broker, Error, RedisBroker, RedisOptions, State};

fn connection_error(url: &str) -> String {
    RedisBroker::connect(&RedisOptions::new(url)).err().expect("it is refused").to_string()
}

#[test]
fn work_goes_on_after_a_restart_from_the_append_only_file() {
    let (mut server, broker, job) = submitted(&[2, 1], 2);
    evaluate(&broker, &claim(&broker, "a"));
    let held = claim(&broker, "a");
    let outputs = outputs(&broker, &held);
    server.kill();
    std::thread::scope(|scope| {
        let completion = scope.spawn(|| complete(&broker, &held, outputs));
        server.restart();
        assert!(completion.join().unwrap(), "the lease survived");
    });
    drain(&broker);
    assert_eq!(result(&broker, &job, 0), "0(0(b0),1(b0))");
    assert_eq!(result(&broker, &job, 1), "0(0(b1),1(b1))");
}

#[test]
fn a_full_redis_delays_outputs_but_not_heartbeats() {
    let (server, broker, job) = submitted(&[1], 1);
    server.run(&["CONFIG", "SET", "maxmemory", "1"]);
    let held = claim(&broker, "a");
    std::thread::scope(|scope| {
        scope.spawn(|| evaluate(&broker, &held));
        wait_until("the output is refused twice", || server.refusals_when_full() >= 2);
        assert!(broker.renew(&held).unwrap());
        assert_eq!(broker.status(NAME).unwrap().batches_done, 0);
        server.run(&["CONFIG", "SET", "maxmemory", "0"]);
    });
    assert_eq!(result(&broker, &job, 0), "0(b0)");
}

#[test]
fn the_window_leaves_room_for_outputs_below_maxmemory() {
    let server = RedisServer::start(&["--maxmemory", "30mb"]);
    let broker = connect(&server);
    let job = broker.open(NAME, &spec(&[1], 100), &[]).unwrap();
    while let Some(&batch) = broker.wanted(&job, 100).unwrap().unwrap().first() {
        broker.submit(&job, batch, vec![0; 1_000_000]).unwrap();
    }
    assert!((3..=7).contains(&broker.status(NAME).unwrap().batches_submitted));
}

#[test]
fn patience_runs_out() {
    let mut server = RedisServer::start(&[]);
    let mut options = RedisOptions::new(&server.url());
    options.patience = Duration::from_millis(100);
    let broker = RedisBroker::connect(&options).unwrap();
    let job = broker.open(NAME, &spec(&[1], 1), &[]).unwrap();
    server.run(&["CONFIG", "SET", "maxmemory", "1"]);
    assert!(matches!(broker.submit(&job, 0, vec![1]), Err(Error::Full { .. })));
    server.kill();
    assert!(matches!(broker.status(NAME), Err(Error::Unreachable { .. })));
}

#[test]
fn a_flush_is_noticed_by_everyone_and_leaves_nothing_behind() {
    let (server, broker, job) = submitted(&[1], 2);
    let held = claim(&broker, "a");
    server.run(&["FLUSHALL"]);
    assert!(matches!(broker.inputs(&held), Err(Error::Damaged(_))));
    assert!(!complete(&broker, &held, vec![vec![1]]));
    assert!(matches!(broker.wanted(&job, 9), Err(Error::Vanished(_))));
    assert!(matches!(broker.submit(&job, 1, vec![1]), Err(Error::Vanished(_))));
    assert!(matches!(broker.result(&job, 0), Err(Error::Vanished(_))));
    assert!(matches!(broker.claim(NAME, &worker("a"), false), Err(Error::NoSuchJob(_))));
    assert!(server.keys("volley").is_empty());
}

#[test]
fn an_evicted_key_fails_the_job() {
    for evicted in ["volley:{job}:tasks:1", "volley:{job}:batch:0"] {
        let (server, broker, _) = submitted(&[2, 1], 1);
        server.run(&["DEL", evicted]);
        let error = broker.claim(NAME, &worker("a"), false).unwrap_err();
        assert!(error.to_string().contains("eviction"), "{error}");
        assert_eq!(broker.status(NAME).unwrap().state, State::Failed);
    }
}

#[test]
fn a_flipped_bit_is_never_handed_out() {
    let (server, broker, job) = submitted(&[1], 2);
    evaluate(&broker, &claim(&broker, "a"));
    server.flip_a_bit("/results/");
    server.flip_a_bit("/batch1-");
    assert!(broker.result(&job, 0).unwrap_err().to_string().contains("checksum"));
    assert!(broker.inputs(&claim(&broker, "a")).unwrap_err().to_string().contains("checksum"));
}

#[test]
fn passwords_work_and_stay_out_of_errors() {
    let server = RedisServer::start(&["--requirepass", "se/cret"]);
    let address = format!("127.0.0.1:{}", server.port);
    let mut options = RedisOptions::new(&server.url());
    options.password = Some("se/cret".into());
    assert!(RedisBroker::connect(&options).unwrap().statuses().unwrap().is_empty());
    assert!(
        RedisBroker::connect(&RedisOptions::new(&format!("redis://:se%2Fcret@{address}"))).is_ok()
    );

    assert!(connection_error(&server.url()).contains("password is wrong or missing"));
    let wrong = connection_error(&format!("redis://:hunter2@{address}"));
    assert!(wrong.contains("password is wrong") && !wrong.contains("hunter2"), "{wrong}");
    for password in ["1/hunter2", "1?hunter2", "1#hunter2"] {
        let error = connection_error(&format!("redis://127.0.0.1:{password}@{address}"));
        assert!(error.contains("Percent-encode") && !error.contains("hunter2"), "{error}");
    }
}
