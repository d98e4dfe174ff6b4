//! Toy jobs whose results spell out which inputs each task was given.

pub mod redis_server;
mod store;
pub mod topologies;

use redis_server::RedisServer;
use std::time::{Duration, Instant};
pub use store::Store;
use volley_queue::{Broker, Claim, Job, JobSpec, Offer, RedisBroker, RedisOptions, Stage, Worker};

pub const NAME: &str = "job";

pub trait Bytes: Broker<Payload = Vec<u8>> {}
impl<B: Broker<Payload = Vec<u8>>> Bytes for B {}

pub fn spec(tasks: &[usize], batches: usize) -> JobSpec {
    let stage = |(index, &tasks)| Stage { name: format!("stage {index}"), tasks };
    let stages = tasks.iter().enumerate().map(stage).collect();
    JobSpec { stages, batches, images: 10 * batches, inputs: "toy".into(), header: "head".into() }
}

pub fn connect(server: &RedisServer) -> RedisBroker {
    RedisBroker::connect(&RedisOptions::new(&server.url())).unwrap()
}

/// A job on a Redis of its own, with all its batches submitted.
pub fn submitted(tasks: &[usize], batches: usize) -> (RedisServer, RedisBroker, Job) {
    let server = RedisServer::start(&["--appendonly", "yes", "--appendfsync", "no"]);
    let broker = connect(&server);
    let job = broker.open(NAME, &spec(tasks, batches), &[b"keys"]).unwrap();
    submit(&broker, &job, 0..batches);
    (server, broker, job)
}

pub fn submit(broker: &impl Bytes, job: &Job, batches: impl IntoIterator<Item = usize>) {
    for batch in batches {
        broker.submit(job, batch, format!("b{batch}").into()).unwrap();
    }
}

pub fn worker(name: &str) -> Worker {
    Worker { name: name.into(), lease: Duration::from_secs(600) }
}

pub fn try_claim(broker: &impl Bytes, worker: &Worker, busy: bool) -> Option<Claim> {
    match broker.claim(NAME, worker, busy).unwrap() {
        Offer::Tasks(claim) => Some(claim),
        Offer::Nothing | Offer::Done => None,
    }
}

pub fn claim(broker: &impl Bytes, name: &str) -> Claim {
    try_claim(broker, &worker(name), false).expect("a task is queued")
}

pub fn complete(broker: &impl Bytes, claim: &Claim, outputs: Vec<Vec<u8>>) -> bool {
    let now = Instant::now();
    broker.complete(claim, outputs, now - Duration::from_micros(100)..now).unwrap()
}

/// Kernel k turns its inputs into `k(first,second,...)`.
pub fn outputs(broker: &impl Bytes, claim: &Claim) -> Vec<Vec<u8>> {
    let inputs = broker.inputs(claim).unwrap();
    let inputs: Vec<_> = inputs.iter().map(|input| String::from_utf8_lossy(input)).collect();
    claim.kernels.iter().map(|kernel| format!("{kernel}({})", inputs.join(",")).into()).collect()
}

pub fn evaluate(broker: &impl Bytes, claim: &Claim) {
    assert!(complete(broker, claim, outputs(broker, claim)));
}

pub fn drain(broker: &impl Bytes) {
    while let Some(claim) = try_claim(broker, &worker("drain"), false) {
        evaluate(broker, &claim);
    }
}

pub fn result(broker: &impl Bytes, job: &Job, batch: usize) -> String {
    String::from_utf8(broker.result(job, batch).unwrap().expect("it is done").result).unwrap()
}
