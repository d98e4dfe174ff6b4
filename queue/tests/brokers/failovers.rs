//! Replicas, Sentinels and clusters: the job goes on wherever its primary is, and loses nothing.

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::topologies::{Pair, Sharded, Watched, id};
use crate::support::*;
use std::time::Duration;
use volley_queue::{Broker, Cursor, Error, Job, Offer, RedisBroker, RedisOptions};

fn connect_to(url: &str) -> RedisBroker {
    RedisBroker::connect(&RedisOptions::new(url)).unwrap()
}

#[test]
fn a_planned_failover_spares_those_who_wait() {
    let pair = Pair::start(&[]);
    let broker = connect(&pair.0[0]);
    let job = broker.open(NAME, &spec(&[1], 2), &[]).unwrap();
    submit(&broker, &job, [0]);
    let held = claim(&broker, "a");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut cursor = Cursor::default();
            wait_until("the roles are swapped", || {
                broker.wait(&[NAME], &mut cursor).unwrap();
                pair.primary() == Some(1)
            });
        });
        wait_until("it waits", || pair.0[0].info("blocked_clients") == "1");
        pair.0[0].run(&["FAILOVER"]);
    });
    evaluate(&broker, &held);
    // A newcomer is sent on from the replica too.
    submit(&connect(&pair.0[0]), &job, [1]);
    drain(&broker);
    assert_eq!([result(&broker, &job, 0), result(&broker, &job, 1)], ["0(b0)", "0(b1)"]);
}

#[test]
fn nothing_is_deleted_or_called_done_before_the_replica_knows() {
    let (mut pair, store) = (Pair::start(&[]), Store::new());
    let broker = store.connect(&format!("{},127.0.0.1:{}", pair.0[0].url(), pair.0[1].port));
    let job = broker.open(NAME, &spec(&[1], 1), &[b"keys"]).unwrap();
    submit(&broker, &job, [0]);
    assert_eq!(broker.wanted(&job, 1).unwrap(), None);

    pair.0[1].signal("STOP");
    let [primary, replica] = &mut pair.0;
    std::thread::scope(|scope| {
        let finishing = scope.spawn(|| evaluate(&broker, &claim(&broker, "a")));
        wait_until("the primary has the result", || broker.result(&job, 0).unwrap().is_some());
        std::thread::sleep(Duration::from_millis(500));
        assert!(!finishing.is_finished() && store.files("/work/").len() == 2);
        // What is still in the replica's socket is lost with it.
        primary.kill();
        replica.restart();
    });
    assert!(broker.result(&job, 0).unwrap().is_none(), "the failover lost the result");
    assert_eq!(broker.asset(&job, 0).unwrap(), b"keys");
    drain(&broker);
    assert_eq!(result(&broker, &job, 0), "0(b0)");
    assert_eq!((store.files("/work/").len(), store.files("/results/").len()), (0, 1));
}

#[test]
fn sentinels_lead_to_the_new_primary_after_a_forced_failover_and_a_crash() {
    let (mut watched, store) = (Watched::start(1), Store::new());
    let url =
        watched.url().replace("//", &format!("//127.0.0.1:{},", RedisServer::stopped(&[]).port));
    let broker = store.connect(&url);
    let job = broker.open(NAME, &spec(&[1], 3), &[]).unwrap();
    wait_until("a failover begins", || watched.force_failover());
    wait_until("the replica is promoted", || watched.named() == 1);
    // These go to the old primary, which drops them once it hears of its successor.
    while let Some(batches) = broker.wanted(&job, 3).unwrap() {
        submit(&broker, &job, batches);
    }
    wait_until("the old primary follows", || watched.primary() == Some(1));
    assert_eq!(broker.status(NAME).unwrap().batches_submitted, 3);

    watched.pair.0[1].kill();
    drain(&broker);
    assert_eq!(watched.named(), 0);
    assert_eq!([0, 1, 2].map(|batch| result(&broker, &job, batch)), ["0(b0)", "0(b1)", "0(b2)"]);
    assert_eq!((store.files("/work/").len(), store.files("/results/").len()), (0, 3));
}

#[test]
fn a_sentinel_that_is_named_wrongly_says_how() {
    let watched = Watched::start(1);
    let (sentinel, server) = (&watched.sentinels[0], &watched.pair.0[0]);
    let refusal =
        |url: &str| RedisBroker::connect(&RedisOptions::new(url)).err().unwrap().to_string();
    assert!(refusal(&sentinel.url()).contains("redis+sentinel://"));
    assert!(refusal(&watched.url().replace("main", "other")).contains("no primary called 'other'"));
    assert!(
        refusal(&format!("redis+sentinel://127.0.0.1:{}/main", server.port))
            .contains("no Sentinel")
    );

    sentinel.run(&["ACL", "SETUSER", "default", "resetpass", ">hunter2"]);
    assert!(refusal(&watched.url()).contains("VOLLEY_SENTINEL_PASSWORD"));
    let mut options = RedisOptions::new(&watched.url());
    options.sentinel_password = Some("hunter2".into());
    assert!(RedisBroker::connect(&options).unwrap().statuses().unwrap().is_empty());
}

fn finish(broker: &RedisBroker, job: &Job) {
    loop {
        match broker.claim(job.name(), &worker("a"), false).unwrap() {
            Offer::Tasks(claim) => evaluate(broker, &claim),
            Offer::Nothing => panic!("a task is lost"),
            Offer::Done => break,
        }
    }
    assert_eq!(result(broker, job, 0), "0(0(b0),1(b0))");
}

#[test]
fn a_cluster_serves_jobs_on_every_node_through_a_resharding_and_a_crash() {
    let mut cluster = Sharded::start(4);
    let broker = connect_to(&cluster.0[0].url());
    let names = [0, 1, 2].map(|node| cluster.job_on(node));
    let jobs =
        names.each_ref().map(|name| broker.open(name, &spec(&[2, 1], 1), &[b"keys"]).unwrap());
    for job in &jobs {
        submit(&broker, job, [0]);
        assert_eq!(broker.wanted(job, 1).unwrap(), None);
    }
    assert_eq!(broker.running_jobs().unwrap().len(), 3);
    let all = names.each_ref().map(String::as_str);
    broker.wait(&all, &mut Cursor::default()).unwrap();
    broker.wait_for_tasks(&all, &mut Cursor::default()).unwrap();

    let (from, to, slot) = (&cluster.0[1], &cluster.0[2], &cluster.slot(&names[1]).to_string());
    to.run(&["CLUSTER", "SETSLOT", slot, "IMPORTING", &id(from)]);
    from.run(&["CLUSTER", "SETSLOT", slot, "MIGRATING", &id(to)]);
    let mut hasty = RedisOptions::new(&from.url());
    hasty.patience = Duration::ZERO;
    let hasty = RedisBroker::connect(&hasty).unwrap();
    for key in from.keys(&format!("{{{}}}", names[1])) {
        let half_moved = hasty.claim(&names[1], &worker("a"), false);
        assert!(matches!(half_moved, Err(Error::Unreachable { .. })), "{half_moved:?}");
        from.run(&["MIGRATE", "127.0.0.1", &to.port.to_string(), &key, "0", "5000"]);
    }
    for node in [to, from, &cluster.0[0]] {
        node.run(&["CLUSTER", "SETSLOT", slot, "NODE", &id(to)]);
    }
    finish(&broker, &jobs[1]);

    // The one node that the URL names.
    cluster.0[0].kill();
    finish(&broker, &jobs[0]);
    finish(&broker, &jobs[2]);
    names.iter().for_each(|name| broker.cancel(name).unwrap());
    assert!(cluster.0[1..].iter().all(|node| node.keys("blob").is_empty()));
}
