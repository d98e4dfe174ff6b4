//! What holds for any broker.

use crate::support::redis_server::RedisServer;
use crate::support::*;
use volley_queue::{Broker, Cursor, Error, Job, LocalBroker, Offer};

macro_rules! on_both_brokers {
    ($($test:ident($tasks:expr, $batches:expr);)*) => {$(
        mod $test {
            use super::*;

            #[test]
            fn local() {
                let (broker, job) = LocalBroker::new(spec(&$tasks, $batches)).unwrap();
                $test(&broker, &job);
            }

            #[test]
            fn redis() {
                let server = RedisServer::start(&[]);
                let broker = connect(&server);
                $test(&broker, &broker.open(NAME, &spec(&$tasks, $batches), &[]).unwrap());
            }

            #[test]
            fn store() {
                let (server, store) = (RedisServer::start(&[]), Store::new());
                let broker = store.connect(&server.url());
                $test(&broker, &broker.open(NAME, &spec(&$tasks, $batches), &[]).unwrap());
            }
        }
    )*};
}

on_both_brokers! {
    each_task_reads_the_whole_stage_before([2, 3, 1], 2);
    a_lone_stage_makes_the_result([1], 1);
    hundreds_of_kernels_keep_their_order([300, 1], 1);
    siblings_come_together_and_later_stages_first([4, 1], 3);
    the_window_bounds_the_batches_under_way([1], 5);
    repeating_a_step_changes_nothing([2, 1], 1);
    released_tasks_go_to_the_next_worker([2, 1], 1);
    cancelling_stops_everyone([2, 1], 2);
    a_submitter_and_workers_meet_through_waits([3, 2, 1], 40);
}

fn each_task_reads_the_whole_stage_before(broker: &impl Bytes, job: &Job) {
    submit(broker, job, 0..2);
    assert!(broker.result(job, 0).unwrap().is_none());
    assert_eq!(broker.running_jobs().unwrap().len(), 1);
    drain(broker);
    assert_eq!(result(broker, job, 1), "0(0(0(b1),1(b1)),1(0(b1),1(b1)),2(0(b1),1(b1)))");
    let spans = broker.result(job, 0).unwrap().unwrap().spans;
    let shapes: Vec<_> = spans.iter().map(|s| (s.worker.as_str(), s.stage, s.tasks)).collect();
    assert_eq!(shapes, [("drain", 0, 2), ("drain", 1, 3), ("drain", 2, 1)]);
    assert!(spans.iter().all(|span| span.start_us <= span.end_us) && spans[2].end_us > 0);
    assert!(matches!(broker.claim(NAME, &worker("late"), false), Ok(Offer::Done)));
    assert!(broker.running_jobs().unwrap().is_empty());
}

fn a_lone_stage_makes_the_result(broker: &impl Bytes, job: &Job) {
    submit(broker, job, [0]);
    drain(broker);
    assert_eq!(result(broker, job, 0), "0(b0)");
}

fn hundreds_of_kernels_keep_their_order(broker: &impl Bytes, job: &Job) {
    submit(broker, job, [0]);
    drain(broker);
    let kernels: Vec<_> = (0..300).map(|kernel| format!("{kernel}(b0)")).collect();
    assert_eq!(result(broker, job, 0), format!("0({})", kernels.join(",")));
}

fn siblings_come_together_and_later_stages_first(broker: &impl Bytes, job: &Job) {
    submit(broker, job, 0..3);
    let first = claim(broker, "a");
    assert_eq!((first.stage, first.batch, &first.kernels[..]), (0, 0, &[0, 1, 2, 3][..]));
    assert_eq!(claim(broker, "b").batch, 1);
    evaluate(broker, &first);
    let merge = claim(broker, "a");
    assert_eq!((merge.stage, merge.batch), (1, 0));
}

fn the_window_bounds_the_batches_under_way(broker: &impl Bytes, job: &Job) {
    assert_eq!(broker.wanted(job, 3).unwrap(), Some(vec![0, 1, 2]));
    submit(broker, job, 0..3);
    assert_eq!(broker.wanted(job, 3).unwrap(), Some(vec![]));
    evaluate(broker, &claim(broker, "a"));
    assert_eq!(result(broker, job, 0), "0(b0)");
    assert_eq!(broker.wanted(job, 3).unwrap(), Some(vec![3]));
    submit(broker, job, 3..5);
    assert_eq!(broker.wanted(job, 3).unwrap(), None);
}

fn repeating_a_step_changes_nothing(broker: &impl Bytes, job: &Job) {
    submit(broker, job, [0]);
    broker.submit(job, 0, b"again".into()).unwrap();
    let first = claim(broker, "a");
    assert!(broker.complete(&first, vec![], now()).is_err());
    evaluate(broker, &first);
    assert!(!complete(broker, &first, vec![b"x".into(), b"y".into()]));
    broker.release(&first).unwrap();
    broker.fail(&first, "too late").unwrap();
    evaluate(broker, &claim(broker, "a"));
    assert!(try_claim(broker, &worker("a"), false).is_none());
    assert_eq!(result(broker, job, 0), "0(0(b0),1(b0))");
}

fn now() -> std::ops::Range<std::time::Instant> {
    std::time::Instant::now()..std::time::Instant::now()
}

fn released_tasks_go_to_the_next_worker(broker: &impl Bytes, job: &Job) {
    submit(broker, job, [0]);
    // More often than a task may fail.
    for round in 0..10 {
        let held = claim(broker, &format!("worker {round}"));
        assert_eq!(held.kernels, [0, 1]);
        assert!(broker.renew(&held).unwrap());
        broker.release(&held).unwrap();
        assert!(!broker.renew(&held).unwrap());
    }
    drain(broker);
    assert_eq!(result(broker, job, 0), "0(0(b0),1(b0))");
}

fn cancelling_stops_everyone(broker: &impl Bytes, job: &Job) {
    submit(broker, job, [0]);
    let held = claim(broker, "a");
    let outputs = outputs(broker, &held);
    broker.cancel(NAME).unwrap();
    assert!(!complete(broker, &held, outputs));
    assert!(matches!(broker.claim(NAME, &worker("a"), false), Err(Error::Cancelled(_))));
    assert!(matches!(broker.submit(job, 1, vec![1]), Err(Error::Cancelled(_))));
    assert!(matches!(broker.result(job, 0), Err(Error::Cancelled(_))));
}

fn a_submitter_and_workers_meet_through_waits(broker: &impl Bytes, job: &Job) {
    let work = |name| {
        let mut cursor = Cursor::default();
        loop {
            match broker.claim(NAME, &worker(name), false).unwrap() {
                Offer::Tasks(claim) => evaluate(broker, &claim),
                Offer::Nothing => broker.wait_for_tasks(&[NAME], &mut cursor).unwrap(),
                Offer::Done => break,
            }
        }
    };
    std::thread::scope(|scope| {
        for name in ["a", "b", "c"] {
            scope.spawn(move || work(name));
        }
        scope.spawn(|| {
            let mut cursor = Cursor::default();
            while let Some(batches) = broker.wanted(job, 2).unwrap() {
                submit(broker, job, batches);
                broker.wait(&[NAME], &mut cursor).unwrap();
            }
        });
        let mut cursor = Cursor::default();
        for batch in 0..40 {
            let finished = loop {
                match broker.result(job, batch).unwrap() {
                    Some(finished) => break finished,
                    None => broker.wait(&[NAME], &mut cursor).unwrap(),
                }
            };
            let first = format!("0(b{batch}),1(b{batch}),2(b{batch})");
            assert_eq!(finished.result, format!("0(0({first}),1({first}))").into_bytes());
            assert_eq!(finished.spans.iter().map(|span| span.tasks).sum::<usize>(), 6);
        }
    });
}

#[test]
fn a_local_job_fails_with_the_first_cause() {
    let (broker, job) = LocalBroker::new(spec(&[1], 1)).unwrap();
    submit(&broker, &job, [0]);
    broker.fail(&claim(&broker, "a"), "no luck").unwrap();
    let error = broker.result(&job, 0).unwrap_err();
    assert_eq!(error.to_string(), "stage 0 of batch 0 failed: no luck");
}

#[test]
fn a_chain_must_end_in_one_task() {
    for (tasks, batches) in [(&[][..], 1), (&[2], 1), (&[0, 1], 1), (&[1], 0)] {
        assert!(LocalBroker::<Vec<u8>>::new(spec(tasks, batches)).is_err(), "{tasks:?}");
    }
}
