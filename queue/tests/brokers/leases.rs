//! Who holds which task on Redis, and for how long.

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::*;
use std::time::{Duration, Instant};
use volley_queue::{Broker, Claim, Error, RedisBroker, State, Worker};

fn short_lived(name: &str) -> Worker {
    Worker { name: name.into(), lease: Duration::from_millis(50) }
}

#[test]
fn an_expired_lease_passes_to_another_worker_and_the_old_owner_is_shut_out() {
    let (server, broker, job) = submitted(&[2, 1], 1);
    let stale = try_claim(&broker, &short_lived("frozen"), false).unwrap();
    let mut taken = None;
    wait_until("the lease expires", || {
        taken = try_claim(&broker, &worker("fresh"), false);
        taken.is_some()
    });
    let blobs = server.keys("blob");
    assert!(!broker.renew(&stale).unwrap());
    assert!(!complete(&broker, &stale, vec![b"stale".into(), b"stale".into()]));
    assert_eq!(server.keys("blob"), blobs, "its outputs are deleted");
    evaluate(&broker, &taken.unwrap());
    drain(&broker);
    assert_eq!(result(&broker, &job, 0), "0(0(b0),1(b0))");
    assert_eq!(broker.status(NAME).unwrap().retries, 2);
}

#[test]
fn a_heartbeat_restarts_the_lease() {
    let (server, broker, _) = submitted(&[1], 1);
    let held = claim(&broker, "slow");
    let stream = "volley:{job}:tasks:0";
    let pending = || -> Vec<(String, String, u64, u64)> {
        server.query(&["XPENDING", stream, "workers", "-", "+", "1"])
    };
    let (entry, consumer, ..) = pending().remove(0);
    // As if its ten minutes were long over, but nobody had noticed yet.
    server.run(&["XCLAIM", stream, "workers", &consumer, "0", &entry, "IDLE", "3600000"]);
    assert!(broker.renew(&held).unwrap());
    assert!(pending()[0].2 < 600_000);
}

#[test]
fn a_lease_is_its_owners_and_not_the_claimants() {
    let (_server, broker, _) = submitted(&[1], 1);
    let held = claim(&broker, "patient");
    std::thread::sleep(Duration::from_millis(400));
    assert!(try_claim(&broker, &short_lived("hasty"), false).is_none());
    assert!(broker.renew(&held).unwrap());
}

#[test]
fn siblings_are_split_only_for_workers_that_would_idle() {
    let server = RedisServer::start(&[]);
    let broker = connect(&server);
    let job = broker.open(NAME, &spec(&[4, 1], 3), &[]).unwrap();
    assert!(try_claim(&broker, &worker("idle"), false).is_none());
    submit(&broker, &job, 0..2);
    assert_eq!(claim(&broker, "a").kernels, [0, 1, 2, 3], "there is a batch for each");
    assert!(try_claim(&broker, &worker("a"), true).is_none(), "no fetching ahead past the idle");
    assert_eq!(claim(&broker, "b").kernels, [0, 1]);
    assert_eq!(claim(&broker, "idle").kernels, [2, 3]);
}

#[test]
fn several_claims_come_in_one_call_but_none_past_an_idle_worker() {
    let server = RedisServer::start(&[]);
    let broker = connect(&server);
    let job = broker.open(NAME, &spec(&[4, 1], 6), &[]).unwrap();
    assert!(try_claim(&broker, &worker("idle"), false).is_none());
    submit(&broker, &job, 0..6);
    let mut held = Vec::new();
    for (most, batches) in [(2, vec![0, 1]), (9, vec![2, 3, 4]), (9, vec![])] {
        let claims = broker.claim_more(&job, &worker("a"), most).unwrap();
        assert_eq!(claims.iter().map(|claim| claim.batch).collect::<Vec<_>>(), batches);
        assert!(claims.iter().all(|claim| claim.kernels == [0, 1, 2, 3]));
        held.extend(claims);
    }
    held.push(claim(&broker, "idle"));
    held.iter().for_each(|claim| evaluate(&broker, claim));
    drain(&broker);
    assert_eq!(result(&broker, &job, 3), "0(0(b3),1(b3),2(b3),3(b3))");
    assert_eq!(broker.status(NAME).unwrap().retries, 0);
}

#[test]
fn a_merge_waits_for_all_its_kernels_in_whatever_order_they_end() {
    let (_server, broker, job) = submitted(&[2, 1], 1);
    let held = claim(&broker, "a");
    assert!(try_claim(&broker, &worker("b"), false).is_none());
    broker.release(&held).unwrap();
    let (first, second) = (claim(&broker, "a"), claim(&broker, "b"));
    evaluate(&broker, &second);
    assert!(try_claim(&broker, &worker("b"), false).is_none());
    evaluate(&broker, &first);
    drain(&broker);
    assert_eq!(result(&broker, &job, 0), "0(0(b0),1(b0))");
}

#[test]
fn a_task_that_keeps_failing_fails_the_job_and_a_new_submission_retries_the_rest() {
    let (server, broker, job) = submitted(&[1], 2);
    evaluate(&broker, &claim(&broker, "a"));
    for attempt in 1..=5 {
        broker.fail(&claim(&broker, "a"), &format!("of fault\n{attempt}")).unwrap();
    }
    let cause = "stage 0 of batch 1 failed 5 times, last because of fault 5";
    let status = broker.status(NAME).unwrap();
    assert_eq!((status.state, status.error.as_deref()), (State::Failed, Some(cause)));
    assert_eq!((status.retries, status.stages[0].failed), (4, 1));
    let refusal = broker.claim(NAME, &worker("a"), false).unwrap_err();
    assert!(matches!(&refusal, Error::Failed { cause: told, .. } if told == cause), "{refusal}");

    assert_eq!(broker.open(NAME, &spec(&[1], 2), &[b"keys"]).unwrap(), job);
    assert_eq!(server.keys("/work/").len(), 1, "only the fresh asset is left");
    assert_eq!(broker.wanted(&job, 9).unwrap(), Some(vec![1]));
    submit(&broker, &job, [1]);
    drain(&broker);
    assert_eq!([result(&broker, &job, 0), result(&broker, &job, 1)], ["0(b0)", "0(b1)"]);
}

#[test]
fn a_task_that_keeps_killing_its_worker_fails_the_job() {
    let (_server, broker, _) = submitted(&[1], 1);
    wait_until("the job fails", || broker.claim(NAME, &short_lived("doomed"), false).is_err());
    assert!(broker.status(NAME).unwrap().error.unwrap().contains("worker doomed died"));
}

fn carry_on(broker: &RedisBroker, claim: &mut Claim) -> bool {
    broker.carry_on(claim, Instant::now()..Instant::now()).unwrap()
}

fn counts(broker: &RedisBroker) -> Vec<(usize, usize, usize)> {
    broker.status(NAME).unwrap().stages.iter().map(|s| (s.queued, s.running, s.done)).collect()
}

#[test]
fn the_holder_of_a_whole_stage_carries_on_and_a_successor_starts_over() {
    let (server, broker, job) = submitted(&[2, 3, 1], 1);
    let mut first = claim(&broker, "a");
    assert!(carry_on(&broker, &mut first) && broker.renew(&first).unwrap());
    assert_eq!((first.stage, &first.kernels[..]), (1, &[0, 1, 2][..]));
    assert_eq!(counts(&broker), [(0, 0, 2), (0, 3, 0), (0, 0, 0)]);
    broker.release(&first).unwrap();
    assert!(!carry_on(&broker, &mut first));
    assert_eq!(counts(&broker), [(2, 0, 0), (0, 0, 0), (0, 0, 0)]);

    let mut second = claim(&broker, "b");
    assert_eq!(outputs(&broker, &second), [b"0(b0)", b"1(b0)"]);
    assert!(carry_on(&broker, &mut second) && carry_on(&broker, &mut second));
    assert!(!carry_on(&broker, &mut second), "there is no further stage");
    assert_eq!(counts(&broker), [(0, 0, 2), (0, 0, 3), (0, 1, 0)]);
    assert!(complete(&broker, &second, vec![b"result".into()]));
    assert_eq!(counts(&broker), [(0, 0, 2), (0, 0, 3), (0, 0, 1)]);
    let spans = broker.result(&job, 0).unwrap().unwrap().spans;
    assert_eq!(spans.iter().map(|span| span.tasks).collect::<Vec<_>>(), [2, 3, 1]);
    assert_eq!(server.keys("blob").len(), 1);
}

#[test]
fn nobody_carries_on_with_part_of_a_stage_or_past_an_idle_worker() {
    let (_server, broker, job) = submitted(&[2, 1, 2, 1], 1);
    let mut held = claim(&broker, "a");
    assert!(try_claim(&broker, &worker("idle"), false).is_none());
    assert!(carry_on(&broker, &mut held), "a lone task cannot be shared");
    assert!(!carry_on(&broker, &mut held));
    assert!(complete(&broker, &held, vec![b"x".into()]));
    let mut half = claim(&broker, "a");
    assert_eq!((half.stage, half.kernels.len()), (2, 1));
    assert!(!carry_on(&broker, &mut half));
    evaluate(&broker, &half);
    drain(&broker);
    assert_eq!(result(&broker, &job, 0), "0(0(x),1(x))");
}
