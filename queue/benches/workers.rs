//! Drives the real broker and a real store with many workers that only wait, to find what one Redis
//! can feed. It starts its own `redis-server`.
//!
//! `cargo bench --bench workers -- [WORKERS [SECONDS_A_BATCH [KILOBYTES_A_BATCH [ROUNDS]]]]`
//!
//! Each worker has its own connections, so `ulimit -n` must allow about twice their number.

#[path = "../tests/brokers/support/redis_server.rs"]
mod redis_server;

use redis_server::RedisServer;
use std::sync::Barrier;
use std::thread::sleep;
use std::time::{Duration, Instant};
use volley_queue::{
    Broker, Cursor, Job, JobSpec, Offer, RedisBroker, RedisOptions, Result, Stage, Worker,
};

const JOB: &str = "benchmark";
/// Those of the paper's network.
const STAGES: [(&str, usize); 2] = [("conv", 4), ("merge", 1)];
const BATCH_TASKS: usize = 5;

struct Load {
    workers: usize,
    batch_time: Duration,
    batch_bytes: usize,
    batches: usize,
}

/// When a worker got each claim, when it ended its wait, and how many tasks that was.
type Stints = Vec<(Instant, Instant, usize)>;

/// Unlike a real worker it fetches nothing ahead, so all that the queue costs shows as idle time.
fn work(broker: &RedisBroker, name: String, load: &Load) -> Result<Stints> {
    let worker = Worker { name, lease: Duration::from_secs(600) };
    let (mut cursor, mut stints) = (Cursor::default(), Stints::new());
    loop {
        let mut claim = match broker.claim(JOB, &worker, false)? {
            Offer::Tasks(claim) => claim,
            Offer::Done => return Ok(stints),
            Offer::Nothing => {
                broker.wait_for_tasks(&[JOB], &mut cursor)?;
                continue;
            }
        };
        broker.inputs(&claim)?;
        let computed = loop {
            let (start, tasks) = (Instant::now(), claim.kernels.len());
            sleep(load.batch_time * tasks as u32 / BATCH_TASKS as u32);
            let computed = start..Instant::now();
            stints.push((start, computed.end, tasks));
            if !broker.carry_on_unasked(&mut claim, computed.clone())
                && !broker.carry_on(&mut claim, computed.clone())?
            {
                break computed;
            }
        };
        let outputs = vec![vec![0; load.batch_bytes / 4]; claim.kernels.len()];
        assert!(broker.complete(&claim, outputs, computed)?);
    }
}

/// Returns when the last batch was submitted.
fn submit(broker: &RedisBroker, job: &Job, load: &Load) -> Result<Instant> {
    while let Some(wanted) = broker.wanted(job, broker.suitable_window(job)?)? {
        for group in wanted.chunks(broker.batches_per_call()) {
            broker.submit_all(
                job,
                group.iter().map(|&batch| (batch, vec![1; load.batch_bytes])).collect(),
            )?;
        }
        if wanted.len() < load.workers / 8 {
            sleep(load.batch_time / 8);
        }
    }
    Ok(Instant::now())
}

fn redis_seconds(redis: &RedisServer) -> f64 {
    let seconds = |field| redis.info(field).parse::<f64>().unwrap();
    seconds("used_cpu_user_main_thread") + seconds("used_cpu_sys_main_thread")
}

fn main() -> Result<()> {
    let mut numbers = std::env::args().filter_map(|word| word.parse::<f64>().ok());
    let [workers, seconds, kilobytes, rounds] =
        [1000.0, 30.0, 16.0, 4.0].map(|usual| numbers.next().unwrap_or(usual));
    let load = &Load {
        workers: workers as usize,
        batch_time: Duration::from_secs_f64(seconds),
        batch_bytes: (kilobytes * 1e3) as usize,
        batches: (workers * rounds) as usize,
    };
    let (redis, folder) =
        (RedisServer::start(&["--appendonly", "yes"]), tempfile::tempdir().unwrap());
    let mut options = RedisOptions::new(&redis.url());
    let own_store = || format!("file://{}", folder.path().display());
    options.store = Some(std::env::var("VOLLEY_STORE").unwrap_or_else(|_| own_store()));
    let broker = RedisBroker::connect(&options)?;
    let stages = STAGES.map(|(name, tasks)| Stage { name: name.into(), tasks }).into();
    let (batches, (inputs, header)) = (load.batches, Default::default());
    let job =
        broker.open(JOB, &JobSpec { stages, batches, images: batches, inputs, header }, &[])?;

    let all_connected = Barrier::new(load.workers + 1);
    let (stints, start, last_submission, cpu_seconds) = std::thread::scope(|scope| {
        let spawn = |index| {
            let (options, all_connected) = (&options, &all_connected);
            scope.spawn(move || {
                let broker = RedisBroker::connect(options);
                all_connected.wait();
                work(&broker?, format!("worker-{index}"), load)
            })
        };
        let threads: Vec<_> = (0..load.workers).map(spawn).collect();
        all_connected.wait();
        let (start, cpu_before) = (Instant::now(), redis_seconds(&redis));
        let last_submission = submit(&broker, &job, load).unwrap();
        let stints: Vec<Stints> =
            threads.into_iter().map(|thread| thread.join().unwrap().unwrap()).collect();
        (stints, start, last_submission, redis_seconds(&redis) - cpu_before)
    });
    let status = broker.status(JOB)?;
    assert_eq!((status.batches_done, status.retries), (load.batches, 0));
    broker.cancel(JOB)?;

    println!(
        "{workers} workers, {batches} batches of {kilobytes} kB and {seconds} s, Redis {}",
        redis.info("redis_version")
    );
    println!(
        "CPU time of Redis's main thread: {:.3} ms a batch",
        cpu_seconds * 1e3 / batches as f64
    );
    report(&stints, start, last_submission, load);
    Ok(())
}

/// The steady part runs from when every worker has had a task to the last submission.
fn report(stints: &[Stints], start: Instant, end: Instant, load: &Load) {
    let all_busy = stints.iter().map(|own| own.first().map_or(end, |first| first.0)).max().unwrap();
    assert!(
        all_busy < end,
        "some worker got no task in time. Give it more rounds or longer batches"
    );
    let steady = (end - all_busy).as_secs_f64();
    let within = |from: Instant, to: Instant| {
        to.min(end).saturating_duration_since(from.max(all_busy)).as_secs_f64()
    };
    let share = |&(from, to, tasks): &(Instant, Instant, usize)| {
        tasks as f64 * within(from, to) / (to - from).as_secs_f64()
    };
    let rate = stints.iter().flatten().map(share).sum::<f64>() / steady;
    let demand = (load.workers * BATCH_TASKS) as f64 / load.batch_time.as_secs_f64();
    let gaps =
        stints.iter().flat_map(|own| own.windows(2)).map(|pair| within(pair[0].1, pair[1].0));
    println!("Every worker had a task after {:.1} s", (all_busy - start).as_secs_f64());
    println!(
        "Tasks a second over the next {steady:.0} s: {rate:.0}, of {demand:.0} if nobody idled"
    );
    println!("Longest idle time of a worker in that part: {:.2} s", gaps.fold(0.0, f64::max));
}
