//! The [`Broker`] interface on Redis.

use super::storage::{Folder, run_folder};
use super::{RedisBroker, any_run, from_json, invocation, key_prefix, scripts};
use crate::blobs::{BlobRef, Fill};
use crate::{Broker, Claim, Cursor, Finished, Job, Offer, Preview, Result, State, Worker};
use serde_json::json;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

const LONGEST_CAUSE: usize = 1000;
/// After this much computing, outputs are stored, so that a lost worker costs little more.
const LONGEST_UNSTORED_WORK: Duration = Duration::from_secs(60);

/// As `claim.lua` returns it.
type ClaimReply =
    (String, Option<String>, usize, Vec<usize>, usize, Vec<usize>, Vec<String>, Vec<String>);

fn consumer(worker: &Worker) -> String {
    format!("{}/{}", worker.name, worker.lease.as_millis())
}

/// The arguments by which a script checks that a claim is still the caller's.
fn lease(claim: &Claim) -> (String, usize, String) {
    (consumer(&claim.worker), claim.stage - claim.carried.len(), json!(claim.entries).to_string())
}

fn writer(bytes: &[u8]) -> impl Fn(&mut dyn Write) -> io::Result<()> + Sync {
    move |to| to.write_all(bytes)
}

impl RedisBroker {
    /// Whether the job is done, and up to `most` claims.
    fn claims(
        &self,
        job: &Job,
        worker: &Worker,
        busy: bool,
        most: usize,
    ) -> Result<(bool, Vec<Claim>)> {
        let (answer, replies): (String, Vec<ClaimReply>) =
            self.on_job(&scripts::CLAIM, job, (consumer(worker), busy, most))?;
        let claims = replies.into_iter().map(|reply| {
            let (run, store, stage, stage_tasks, batch, kernels, entries, inputs) = reply;
            Ok(Claim {
                job: Job { name: job.name.clone(), run, store },
                stage,
                batch,
                kernels,
                worker: worker.clone(),
                stage_tasks,
                carried: Vec::new(),
                entries,
                inputs: BlobRef::parse_all(&inputs)?,
            })
        });
        Ok((answer == "done", claims.collect::<Result<_>>()?))
    }
}

impl Broker for RedisBroker {
    type Payload = Vec<u8>;

    fn wanted(&self, job: &Job, window: usize) -> Result<Option<Vec<usize>>> {
        self.batches_to_submit(job, window)
    }

    fn submit(&self, job: &Job, batch: usize, payload: Vec<u8>) -> Result<()> {
        self.submit_all(job, vec![(batch, payload)])
    }

    fn submit_all(&self, job: &Job, batches: Vec<(usize, Vec<u8>)>) -> Result<()> {
        let Some((_, first)) = batches.first() else { return Ok(()) };
        self.batch_bytes.store(first.len(), Ordering::Relaxed);
        let (numbers, writers): (Vec<_>, Vec<_>) =
            batches.iter().map(|(batch, payload)| (*batch, writer(payload))).unzip();
        let name = |batch| format!("{}/batch{batch}", Folder::Work.of(job));
        let contents: Vec<_> =
            numbers.iter().zip(&writers).map(|(n, w)| (name(n), w as Fill)).collect();
        let record = |blobs| invocation(&scripts::SUBMIT, job, (json!(numbers).to_string(), blobs));
        self.store_and_record(job, &contents, record).map(drop)
    }

    fn result(&self, job: &Job, batch: usize) -> Result<Option<Finished<Vec<u8>>>> {
        Ok(self.results(job, batch..batch + 1)?.pop())
    }

    fn results(&self, job: &Job, batches: Range<usize>) -> Result<Vec<Finished<Vec<u8>>>> {
        let (blobs, spans): (Vec<String>, Vec<String>) =
            self.on_job(&scripts::RESULTS, job, (batches.start, batches.end))?;
        if blobs.is_empty() {
            return Ok(Vec::new());
        }
        let results = self.load_all(job, &BlobRef::parse_all(&blobs)?)?.into_iter().zip(spans);
        results.map(|(result, spans)| Ok(Finished { result, spans: from_json(&spans)? })).collect()
    }

    fn batches_per_call(&self) -> usize {
        self.group_size()
    }

    fn cancel(&self, job: &str) -> Result<()> {
        self.stop_and_free(job)
    }

    fn running_jobs(&self) -> Result<Vec<String>> {
        let states = self.states()?.into_iter();
        Ok(states.filter(|(_, state)| state == State::Running.name()).map(|job| job.0).collect())
    }

    fn preview(&self, job: &str, worker: &Worker) -> Result<Preview> {
        let (answer, run, store, has_tasks): (String, String, Option<String>, bool) =
            self.on_job(&scripts::PREVIEW, &any_run(job)?, consumer(worker))?;
        let job = Job { name: job.into(), run, store };
        Ok(match answer.as_str() {
            "open" => Preview::Open { job, has_tasks },
            "done" if self.is_done_for_good(&job)? => Preview::Done,
            _ => Preview::NotReady,
        })
    }

    fn claim(&self, job: &str, worker: &Worker, busy: bool) -> Result<Offer> {
        let named = any_run(job)?;
        let (is_done, mut claims) = self.claims(&named, worker, busy, 1)?;
        Ok(match claims.pop() {
            Some(claim) => Offer::Tasks(claim),
            None if is_done && self.is_done_for_good(&named)? => Offer::Done,
            None => Offer::Nothing,
        })
    }

    fn claim_more(&self, job: &Job, worker: &Worker, most: usize) -> Result<Vec<Claim>> {
        Ok(self.claims(job, worker, true, most)?.1)
    }

    fn inputs(&self, claim: &Claim) -> Result<Vec<Arc<Vec<u8>>>> {
        Ok(self.load_all(&claim.job, &claim.inputs)?.into_iter().map(Arc::new).collect())
    }

    fn renew(&self, claim: &Claim) -> Result<bool> {
        self.on_job(&scripts::RENEW, &claim.job, lease(claim))
    }

    fn carry_on(&self, claim: &mut Claim, computed: Range<Instant>) -> Result<bool> {
        let is_whole_stage = claim.kernels.len() == claim.stage_tasks[claim.stage];
        if claim.is_last_stage()
            || !is_whole_stage
            || claim.unstored_work(&computed) >= LONGEST_UNSTORED_WORK
        {
            return Ok(false);
        }
        let arguments = (lease(claim), claim.batch, claim.stage + 1);
        let may: bool = self.on_job(&scripts::CARRY_ON, &claim.job, arguments)?;
        if may {
            claim.advance(computed);
        }
        Ok(may)
    }

    fn carry_on_unasked(&self, claim: &mut Claim, computed: Range<Instant>) -> bool {
        /// Until then, `status` shows the stage that was leased, and a lost lease goes unnoticed.
        const LONGEST_SILENCE: Duration = Duration::from_secs(3);
        let may = claim.stage_tasks.get(claim.stage..claim.stage + 2)
            == Some(&[claim.kernels.len(), 1])
            && claim.unstored_work(&computed) < LONGEST_SILENCE;
        if may {
            claim.advance(computed);
        }
        may
    }

    fn complete(
        &self,
        claim: &Claim,
        outputs: Vec<Vec<u8>>,
        computed: Range<Instant>,
    ) -> Result<bool> {
        claim.check_outputs(outputs.len())?;
        let (job, folder) =
            (&claim.job, if claim.is_last_stage() { Folder::Results } else { Folder::Work });
        let name = format!("{}/batch{}-stage{}", folder.of(job), claim.batch, claim.stage);
        let writers: Vec<_> = outputs.iter().map(|output| writer(output)).collect();
        let contents: Vec<_> =
            writers.iter().map(|writer| (name.clone(), writer as Fill)).collect();
        let recorded = self.store_and_record(job, &contents, |blobs| {
            let (kernels, blobs) = (json!(claim.kernels).to_string(), json!(blobs).to_string());
            // Ages mean the same on any machine, whatever its clock says.
            let ago = |at: Instant| at.elapsed().as_micros() as u64;
            let stages = claim.carried.iter().chain([&computed]);
            let ages: Vec<_> = stages.map(|stage| [ago(stage.start), ago(stage.end)]).collect();
            let arguments = (lease(claim), claim.batch, kernels, blobs, json!(ages).to_string());
            invocation(&scripts::COMPLETE, job, arguments)
        })?;
        if recorded.finished_the_job {
            self.sweep_or_log(job, &run_folder(job));
        } else if recorded.should_sweep {
            self.sweep_or_log(job, &Folder::Work.of(job));
        }
        Ok(recorded.is_taken)
    }

    fn fail(&self, claim: &Claim, cause: &str) -> Result<()> {
        // It may come back as a Redis error, which is one line.
        let printable = |c: char| if c.is_control() { ' ' } else { c };
        let cause: String = cause.chars().take(LONGEST_CAUSE).map(printable).collect();
        self.on_job(&scripts::GIVE_BACK, &claim.job, (lease(claim), cause))
    }

    fn release(&self, claim: &Claim) -> Result<()> {
        self.on_job(&scripts::GIVE_BACK, &claim.job, lease(claim))
    }

    fn leave(&self, job: &str, worker: &Worker) -> Result<()> {
        ["workers", "idle"].into_iter().try_for_each(|set| {
            let key = key_prefix(job) + set;
            self.pool
                .call(job, |redis| redis::cmd("ZREM").arg(&key).arg(consumer(worker)).exec(redis))
        })
    }

    fn wait(&self, jobs: &[&str], cursor: &mut Cursor) -> Result<()> {
        self.await_events(jobs, cursor)
    }

    fn wait_for_tasks(&self, jobs: &[&str], _: &mut Cursor) -> Result<()> {
        self.await_wake_up(jobs)
    }

    fn busy_poll_interval(&self) -> Option<Duration> {
        Some(Duration::from_millis(500))
    }
}
