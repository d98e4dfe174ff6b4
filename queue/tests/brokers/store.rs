//! Blobs in a store: whose it is, when they go, and what happens while it is away.

use crate::support::redis_server::{RedisServer, wait_until};
use crate::support::*;
use std::fs;
use std::time::{Duration, Instant};
use volley_queue::{Broker, Error, Job, Preview, RedisBroker, RedisOptions};

fn submitted_to(store: &Store, tasks: &[usize], batches: usize) -> (RedisServer, RedisBroker, Job) {
    let server = RedisServer::start(&[]);
    let broker = store.connect(&server.url());
    let job = broker.open(NAME, &spec(tasks, batches), &[b"keys"]).unwrap();
    submit(&broker, &job, 0..batches);
    (server, broker, job)
}

#[test]
fn redis_gets_no_blob_and_cancel_leaves_none() {
    let store = Store::new();
    let (server, broker, job) = submitted_to(&store, &[2, 1], 2);
    broker.attach_note(&job, b"note").unwrap();
    evaluate(&broker, &claim(&broker, "a"));
    assert!(server.keys("blob").is_empty() && store.files("batch").len() == 4);
    drain(&broker);
    assert_eq!((store.files("/work/").len(), store.files("/results/").len()), (0, 3));
    assert_eq!(broker.note(&job).unwrap().unwrap(), b"note");
    broker.cancel(NAME).unwrap();
    assert_eq!(store.folder().read_dir().unwrap().count(), 0);
}

#[test]
fn a_sweep_takes_used_blobs_and_orphans_and_spares_what_may_yet_be_recorded() {
    let store = Store::new();
    let (server, broker, _) = submitted_to(&store, &[1, 1, 1], 3);
    let work = store.files("asset")[0].parent().unwrap().to_owned();
    let orphans = ["asset-f.0", "batch0-f.0#1", "batch0-stage0-f.0", "batch0-stage0-f.1"];
    let on_their_way = ["batch0-stage1-f.0", "batch1-stage0-f.0", "batch7-f.0"];
    for name in orphans.iter().chain(&on_their_way) {
        fs::write(work.join(name), "left").unwrap();
    }
    evaluate(&broker, &claim(&broker, "a"));
    server.run(&["HSET", "volley:{job}:job", "swept", "0"]);
    evaluate(&broker, &claim(&broker, "a"));
    assert!(orphans.iter().all(|name| !work.join(name).exists()));
    assert!(on_their_way.iter().all(|name| work.join(name).exists()));
    assert_eq!(store.files("/batch0-").len(), 2, "only stage 1's outputs are of use");

    fs::create_dir(work.with_file_name("results")).unwrap();
    fs::write(work.with_file_name("results/batch0-stage2-f.0"), "left").unwrap();
    drain(&broker);
    assert_eq!((store.files("/work/").len(), store.files("/results/").len()), (0, 3));
}

#[test]
fn a_process_uses_only_the_store_that_it_was_given() {
    let (store, other) = (Store::new(), Store::new());
    let (server, _broker, job) = submitted_to(&store, &[1], 1);
    let (without, elsewhere) = (connect(&server), other.connect(&server.url()));
    for (stranger, words) in [(&without, "given no store"), (&elsewhere, "does not find the job")] {
        for error in [
            stranger.assets(&job).unwrap_err(),
            stranger.open(NAME, &spec(&[1], 1), &[]).unwrap_err(),
        ] {
            let message = error.to_string();
            assert!(message.contains(words) && message.contains(&store.url()), "{message}");
        }
    }

    // The same volume at another path is the same store.
    let link = other.folder().join("link");
    std::os::unix::fs::symlink(store.folder(), &link).unwrap();
    let mut options = RedisOptions::new(&server.url());
    options.store = Some(format!("file://{}", link.display()));
    let neighbour = RedisBroker::connect(&options).unwrap();
    drain(&neighbour);
    assert!(matches!(without.cancel(NAME), Err(Error::OtherStore { .. })));
    assert!(!store.files("").is_empty());
    neighbour.cancel(NAME).unwrap();
    assert!(store.files("").is_empty());
}

#[test]
fn a_job_that_began_in_redis_stays_there() {
    let (store, (server, _broker, job)) = (Store::new(), submitted(&[1], 1));
    let broker = store.connect(&server.url());
    assert_eq!(broker.open(NAME, &spec(&[1], 1), &[b"keys"]).unwrap(), job);
    drain(&broker);
    assert_eq!(result(&broker, &job, 0), "0(b0)");
    assert!(store.files("").is_empty());
}

#[test]
fn no_name_of_a_job_means_somebodys_files() {
    let (store, server) = (Store::new(), RedisServer::start(&[]));
    fs::create_dir(store.folder().join("photos")).unwrap();
    fs::write(store.folder().join("photos/cat.png"), "mine").unwrap();
    let broker = store.connect(&server.url());
    for name in ["photos", ".", ".."] {
        broker.open(name, &spec(&[1], 1), &[b"keys"]).unwrap();
        broker.cancel(name).unwrap();
    }
    assert_eq!(store.files(""), [store.folder().join("photos/cat.png")]);
}

#[test]
fn an_absent_store_is_waited_for_until_patience_runs_out() {
    let store = Store::new();
    let (server, broker, job) = submitted_to(&store, &[1], 1);
    let held = claim(&broker, "a");
    store.set_present(false);
    let mut hasty = RedisOptions::new(&server.url());
    (hasty.store, hasty.patience) = (Some(store.url()), Duration::from_millis(50));
    let refusal = RedisBroker::connect(&hasty).unwrap().inputs(&held);
    assert!(matches!(refusal, Err(Error::StoreUnavailable { .. })), "{refusal:?}");
    std::thread::scope(|scope| {
        scope.spawn(|| evaluate(&broker, &held));
        wait_until("it waits", || broker.traffic().waits_for_store);
        assert!(broker.renew(&held).unwrap());
        store.set_present(true);
    });
    assert_eq!(result(&broker, &job, 0), "0(b0)");
}

#[test]
fn a_new_job_waits_for_an_absent_store_but_not_for_a_file_in_its_place() {
    let (store, server) = (Store::new(), RedisServer::start(&[]));
    let broker = store.connect(&server.url());
    store.set_present(false);
    std::thread::scope(|scope| {
        let opening = scope.spawn(|| broker.open(NAME, &spec(&[1], 1), &[b"keys"]));
        wait_until("it waits", || opening.is_finished() || broker.traffic().waits_for_store);
        store.set_present(true);
        opening.join().unwrap().unwrap();
    });
    assert_eq!(store.files("asset").len(), 1);

    fs::write(store.folder().join("file"), "").unwrap();
    let mut options = RedisOptions::new(&server.url());
    options.store = Some(store.url() + "/file");
    let refusal = RedisBroker::connect(&options).unwrap().open("other", &spec(&[1], 1), &[]);
    assert!(matches!(refusal, Err(Error::StoreRefused { .. })), "{refusal:?}");
}

#[test]
fn an_asset_streams_in_chunks_and_damage_is_never_handed_out_whole() {
    let (store, server) = (Store::new(), RedisServer::start(&[]));
    let broker = store.connect(&server.url());
    let piece: Vec<u8> = (0..1_000_003_u32).map(|n| (n % 251) as u8).collect();
    let write = |to: &mut dyn std::io::Write| (0..70).try_for_each(|_| to.write_all(&piece));
    let job = broker.open_streaming(NAME, &spec(&[1], 1), &[&write]).unwrap();
    let (asset, chunks) = (broker.assets(&job).unwrap().remove(0), store.files("asset"));
    assert_eq!((asset.bytes(), chunks.len()), (70_000_210, 5));
    let read = || {
        broker.read_asset(&job, &asset, |from| {
            let mut found = vec![0; piece.len()];
            std::iter::from_fn(|| from.read_exact(&mut found).ok().filter(|()| found == piece))
                .count()
        })
    };
    assert_eq!(read().unwrap(), 70);
    let mut last = fs::read(&chunks[4]).unwrap();
    last[9] ^= 1;
    fs::write(&chunks[4], last).unwrap();
    assert!(read().unwrap_err().to_string().contains("checksum"));
    fs::write(&chunks[1], "short").unwrap();
    assert!(read().unwrap_err().to_string().contains("cut short"));
}

#[test]
fn a_url_with_a_secret_or_of_no_known_kind_is_refused_unquoted() {
    let server = RedisServer::start(&[]);
    for url in [
        "s3://id:hunter2@bucket",
        "s3://bucket?key=hunter2",
        "file://hunter2/x",
        "hunter2",
        "ftp://hunter2",
    ] {
        let mut options = RedisOptions::new(&server.url());
        options.store = Some(url.into());
        let message = RedisBroker::connect(&options).err().unwrap().to_string();
        assert!(message.contains("file:///folder") && !message.contains("hunter2"), "{message}");
    }
}

#[test]
fn a_preview_takes_no_task_and_long_work_is_stored_between_stages() {
    let (_server, broker, _) = submitted(&[2, 1, 1], 1);
    assert!(matches!(
        broker.preview(NAME, &worker("a")),
        Ok(Preview::Open { has_tasks: true, .. })
    ));
    let status = broker.status(NAME).unwrap();
    assert_eq!((status.workers, status.stages[0].queued), (1, 2));

    let (mut held, now) = (claim(&broker, "a"), Instant::now());
    let lasting = |seconds| now..now + Duration::from_secs(seconds);
    assert!(!broker.carry_on_unasked(&mut held, lasting(40)));
    assert!(broker.carry_on(&mut held, lasting(40)).unwrap());
    assert!(!broker.carry_on(&mut held, lasting(40)).unwrap(), "a crash would cost over a minute");
}
