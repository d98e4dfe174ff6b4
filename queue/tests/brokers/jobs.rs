//! A job's life on Redis: resuming, status, storage and cancelling.

use crate::support::redis_server::RedisServer;
use crate::support::*;
use volley_queue::{Broker, Error, JobSpec, Offer, State};

#[test]
fn the_same_job_resumes_and_another_is_refused_until_the_name_is_free() {
    let server = RedisServer::start(&[]);
    let (broker, same) = (connect(&server), spec(&[1], 4));
    let job = broker.open(NAME, &same, &[b"first"]).unwrap();
    submit(&broker, &job, [0, 2]);
    evaluate(&broker, &claim(&broker, "a"));

    let resumed = connect(&server);
    assert_eq!(resumed.open(NAME, &same, &[b"second"]).unwrap(), job);
    assert_eq!(resumed.find(NAME).unwrap(), (job.clone(), same.clone()));
    assert_eq!(resumed.asset(&job, 0).unwrap(), b"first");
    assert_eq!(resumed.wanted(&job, 9).unwrap(), Some(vec![1, 3]));

    let other = JobSpec { inputs: "other".into(), ..same };
    assert!(matches!(broker.open(NAME, &other, &[]), Err(Error::OtherInputs(_))));
    let held = claim(&broker, "a");
    broker.cancel(NAME).unwrap();
    assert_ne!(broker.open(NAME, &other, &[]).unwrap(), job);
    assert!(!complete(&broker, &held, vec![b"of the old job".into()]));
    assert!(matches!(broker.submit(&job, 1, vec![1]), Err(Error::Vanished(_))));
    assert_eq!(broker.status(NAME).unwrap().batches_submitted, 0);
}

#[test]
fn status_counts_tasks_by_stage() {
    let (_server, broker, _) = submitted(&[4, 1], 4);
    for _ in 0..3 {
        evaluate(&broker, &claim(&broker, "a"));
    }
    claim(&broker, "a");
    claim(&broker, "b");
    let status = broker.status(NAME).unwrap();
    let counts: Vec<_> = status.stages.iter().map(|s| (s.queued, s.running, s.done)).collect();
    assert_eq!(counts, [(4, 4, 8), (0, 1, 1)]);
    assert_eq!((status.batches_done, status.batches_submitted, status.batches_total), (1, 4, 4));
    assert_eq!((status.state, status.workers, status.retries), (State::Running, 2, 0));
    let images_left = status.images_per_second.unwrap() * status.eta_seconds.unwrap();
    assert!((images_left - 30.0).abs() < 1e-6);
    broker.leave(NAME, &worker("b")).unwrap();
    assert_eq!(broker.statuses().unwrap()[0].workers, 1);
}

#[test]
fn storage_is_freed_as_soon_as_nothing_needs_it() {
    let (server, broker, job) = submitted(&[4, 1], 2);
    evaluate(&broker, &claim(&broker, "a"));
    assert_eq!(server.keys("/batch0-").len(), 4, "the batch made way for its intermediates");
    evaluate(&broker, &claim(&broker, "a"));
    assert_eq!(server.keys("/batch0-"), server.keys("/results/"));
    drain(&broker);
    assert_eq!(server.keys("blob").len(), 2, "only the results outlive the job");

    broker.discard(&job).unwrap();
    assert_eq!(server.keys("{job}"), ["volley:{job}:events", "volley:{job}:job"]);
    assert_eq!(broker.status(NAME).unwrap().state, State::Done);
    assert!(matches!(broker.claim(NAME, &worker("late"), false), Ok(Offer::Done)));
}

#[test]
fn cancelling_frees_one_job_and_spares_the_others() {
    let (server, broker, _) = submitted(&[4, 1], 2);
    evaluate(&broker, &claim(&broker, "a"));
    let other = broker.open("job2", &spec(&[1], 1), &[b"its keys"]).unwrap();
    broker.cancel(NAME).unwrap();
    assert_eq!(server.keys("{job}"), ["volley:{job}:events", "volley:{job}:job"]);
    assert_eq!(broker.status(NAME).unwrap().state, State::Cancelled);
    assert_eq!(broker.running_jobs().unwrap(), ["job2"]);
    assert_eq!(broker.asset(&other, 0).unwrap(), b"its keys");
    assert!(matches!(broker.cancel("nobody"), Err(Error::NoSuchJob(_))));
    assert!(matches!(broker.cancel("jo*"), Err(Error::Invalid(_))));
}

#[test]
fn a_large_blob_travels_in_chunks() {
    let server = RedisServer::start(&["--proto-max-bulk-len", "5mb"]);
    let broker = connect(&server);
    let large: Vec<u8> = (0..13_000_000_u32).map(|n| (n % 251) as u8).collect();
    let job = broker.open(NAME, &spec(&[1], 1), &[&large, b""]).unwrap();
    assert!(broker.asset(&job, 0).unwrap() == large);
    assert!(broker.asset(&job, 1).unwrap().is_empty());
    server.run(&["HDEL", &server.keys("asset")[0], "2"]);
    assert!(broker.asset(&job, 0).unwrap_err().to_string().contains("missing or cut short"));
}

#[test]
fn a_job_of_a_newer_format_is_left_alone() {
    let (server, broker, _) = submitted(&[1], 1);
    server.run(&["HSET", "volley:{job}:job", "format", "2", "spec", "no longer JSON"]);
    let is_refusal = |error: Error| matches!(error, Error::NewerFormat { .. });
    assert!(is_refusal(broker.claim(NAME, &worker("a"), false).unwrap_err()));
    assert!(is_refusal(broker.open(NAME, &spec(&[1], 1), &[]).unwrap_err()));
    assert!(is_refusal(broker.cancel(NAME).unwrap_err()));
    assert!(broker.statuses().unwrap().is_empty());
}

#[test]
fn a_replaced_job_leaves_nothing_and_keeps_its_workers() {
    let (server, broker, old) = submitted(&[2, 2, 1], 2);
    let held = claim(&broker, "a");
    let job = broker.replace(&old, &spec(&[1], 1), &[]).unwrap();
    assert!(!complete(&broker, &held, vec![vec![1], vec![2]]));
    assert!(server.keys("blob").is_empty() && server.keys("batch").is_empty());
    assert_eq!(server.keys("tasks").len(), 1);
    assert!(matches!(broker.wanted(&old, 9), Err(Error::Vanished(_))));
    submit(&broker, &job, [0]);
    drain(&broker);
    assert_eq!(result(&broker, &job, 0), "0(b0)");
}

#[test]
fn the_first_note_stays_with_the_results() {
    let (server, broker, job) = submitted(&[1], 1);
    assert_eq!(broker.note(&job).unwrap(), None);
    broker.attach_note(&job, b"first").unwrap();
    broker.attach_note(&job, b"second").unwrap();
    drain(&broker);
    assert_eq!(broker.note(&job).unwrap().unwrap(), b"first");
    assert_eq!(server.keys("note").len(), 1);
}

#[test]
fn the_window_shrinks_with_large_batches_and_grows_with_the_workers() {
    let (_server, broker, job) = submitted(&[2, 1], 100);
    assert_eq!(broker.suitable_window(&job).unwrap(), 64);
    broker.submit(&job, 0, vec![0; 16 << 20]).unwrap();
    assert_eq!(broker.suitable_window(&job).unwrap(), 8);
    for worker in 0..80 {
        claim(&broker, &worker.to_string());
    }
    assert_eq!(broker.suitable_window(&job).unwrap(), 124);
}
