//! Random faults, one after another, while jobs run behind a Sentinel and a store.
//!
//! For a long run: `SOAK_FAULTS=200 SOAK_SEED=2 cargo test --workspace --tests soak`, and with
//! `SOAK_STORE=s3` on MinIO. The seed fixes the draws, though not how they fall between the tasks.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::redis_server::wait_until;
use crate::support::s3_server::S3Server;
use crate::support::topologies::Watched;
use crate::support::*;

const BATCHES: usize = 24;
const WORKER: &str = "volley-worker --threads 1 --lease 1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    KillWorker,
    FreezeWorker,
    KillSubmitter,
    StoreOutage,
    RestartRedis,
    ForceFailover,
    CrashIntoFailover,
}
use Fault::*;

const FAULTS: [Fault; 7] = [
    KillWorker,
    FreezeWorker,
    KillSubmitter,
    StoreOutage,
    RestartRedis,
    ForceFailover,
    CrashIntoFailover,
];

enum AnyStore {
    Folder(Store),
    S3(S3Server),
}

impl AnyStore {
    fn set_present(&mut self, is_present: bool) {
        match self {
            Self::Folder(store) => store.set_present(is_present),
            Self::S3(server) if is_present => server.restart(),
            Self::S3(server) => server.kill(),
        }
    }

    fn count(&self, part: &str) -> usize {
        match self {
            Self::Folder(store) => store.files(part).len(),
            Self::S3(server) => server.count(part),
        }
    }
}

struct Soak {
    site: Site,
    redis: Watched,
    store: AnyStore,
    random: ChaCha8Rng,
    /// Every kind comes once before any comes again.
    deck: Vec<Fault>,
    made: BTreeMap<Fault, usize>,
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

impl Soak {
    fn submit(&self) -> Process {
        self.site.start(&format!("{SUBMIT} --window 3"))
    }

    fn pause(&mut self, most_ms: u64) {
        sleep(Duration::from_millis(self.random.random_range(0..most_ms)));
    }

    /// A second fault of Redis in the midst of the first could lose both copies.
    fn await_primary(&self) -> usize {
        let mut primary = None;
        wait_until("Redis has recovered", || {
            self.redis.primary().map(|it| primary = Some(it)).is_some()
        });
        primary.unwrap()
    }

    fn make_fault(&mut self, workers: &mut [Process; 2], submitter: &mut Process) {
        if self.deck.is_empty() {
            self.deck = FAULTS.into();
        }
        let fault = self.deck.swap_remove(self.random.random_range(0..self.deck.len()));
        let worker = &mut workers[self.random.random_range(0..2)];
        match fault {
            KillWorker if worker.is_running() => *worker = self.site.start(WORKER),
            KillSubmitter if submitter.is_running() => *submitter = self.submit(),
            FreezeWorker if worker.is_running() => {
                worker.signal("STOP");
                self.pause(2000);
                worker.signal("CONT");
            }
            KillWorker | KillSubmitter | FreezeWorker => return,
            StoreOutage => {
                self.store.set_present(false);
                self.pause(1000);
                self.store.set_present(true);
            }
            RestartRedis => {
                let primary = self.await_primary();
                self.redis.pair.0[primary].restart();
            }
            ForceFailover => {
                self.await_primary();
                wait_until("a failover begins", || self.redis.force_failover());
            }
            CrashIntoFailover => {
                let primary = self.await_primary();
                self.redis.pair.0[primary].kill();
                wait_until("the replica is promoted", || self.redis.named() != primary);
                self.redis.pair.0[primary].restart();
            }
        }
        *self.made.entry(fault).or_default() += 1;
    }

    fn run_job(&mut self, faults: usize) {
        let mut workers = [(); 2].map(|()| self.site.start(WORKER));
        let mut submitter = self.submit();
        let mut fetch = self.site.start("volley fetch --wait --out results.enc");
        while self.made.values().sum::<usize>() < faults && fetch.is_running() {
            self.pause(300);
            self.make_fault(&mut workers, &mut submitter);
        }
        for process in [fetch, submitter].into_iter().chain(workers) {
            process.succeeds();
        }
        self.await_primary();
        // A worker that outlived the job and was then killed may have left an orphan for this sweep.
        self.site.succeed("volley fetch --out results.enc");
        self.site.succeed(DECRYPT);
        self.site.check_answers(self.site.images());
        let status = self.site.succeed("volley status --json").json();
        let done = status["stages"]
            .as_array()
            .unwrap()
            .iter()
            .map(|stage| stage["done"].as_u64().unwrap());
        assert_eq!(done.sum::<u64>() as usize, BATCHES * TASKS_PER_BATCH, "a task counts once");
        assert_eq!((self.store.count("/work/"), self.store.count("/results/")), (0, BATCHES));
        self.site.succeed("volley cancel --forget");
        assert_eq!(self.store.count(""), 0);
        assert_eq!(self.redis.pair.0[self.await_primary()].keys("{job}"), [""; 0]);
    }
}

#[test]
fn every_image_is_answered_once_and_no_blob_is_left() {
    let (faults, seed) = (setting("SOAK_FAULTS", 7) as usize, setting("SOAK_SEED", 1));
    let (mut site, redis) = (Site::encrypted(BATCHES), Watched::start(1));
    site.variables = vec![("VOLLEY_REDIS_URL", redis.url()), ("VOLLEY_JOB", "job".into())];
    let store = match std::env::var("SOAK_STORE").as_deref() {
        Ok("s3") => AnyStore::S3(S3Server::start()),
        _ => AnyStore::Folder(Store::new()),
    };
    match &store {
        AnyStore::Folder(store) => site.variables.push(("VOLLEY_STORE", store.url())),
        AnyStore::S3(server) => site.variables.extend(server.variables()),
    }
    let random = ChaCha8Rng::seed_from_u64(seed);
    let mut soak = Soak { site, redis, store, random, deck: Vec::new(), made: BTreeMap::new() };
    for job in 1.. {
        soak.run_job(faults);
        println!("seed {seed}, {job} jobs: {:?}", soak.made);
        if soak.made.values().sum::<usize>() >= faults {
            break;
        }
    }
}
