//! The [`Broker`] interface on Redis.

use super::{
    Folder, NO_ARGUMENTS, RedisBroker, from_json, invocation, key_prefix, scripts, server,
};
use crate::blobs::BlobRef;
use crate::{Broker, Claim, Cursor, Finished, Job, Offer, Result, State, Worker};
use redis::Value;
use serde_json::json;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

const WAIT: Duration = Duration::from_secs(1);
/// Below `maxmemory`, each batch under way is given this many times its size for its outputs.
const OUTPUT_ROOM: usize = 4;
/// What a window holds for a few workers: this much, within these numbers of batches.
const WINDOW_BYTES: usize = 128 << 20;
const WINDOW_BATCHES: (usize, usize) = (4, 64);
const LONGEST_CAUSE: usize = 1000;

/// As `claim.lua` returns it.
type ClaimReply = (String, usize, usize, usize, Vec<usize>, Vec<String>, Vec<String>);
type EventsReply = Option<Vec<(String, Vec<(String, Value)>)>>;

fn consumer(worker: &Worker) -> String {
    format!("{}/{}", worker.name, worker.lease.as_millis())
}

/// The arguments by which a script checks that a claim is still the caller's.
fn lease(claim: &Claim) -> (String, usize, String) {
    (consumer(&claim.worker), claim.stage - claim.carried.len(), json!(claim.entries).to_string())
}

fn parse_blobs(texts: &[String]) -> Result<Vec<BlobRef>> {
    texts.iter().map(|text| BlobRef::parse(text)).collect()
}

impl RedisBroker {
    /// A window for [`Broker::wanted`] that keeps the job's workers busy. It grows with their
    /// number, and never with the job's size.
    pub fn suitable_window(&self, job: &Job) -> Result<usize> {
        let (fewest, most) = WINDOW_BATCHES;
        let by_size = WINDOW_BYTES.checked_div(self.batch_bytes.load(Ordering::Relaxed));
        let claimed: usize = self.on_job(&scripts::CLAIMED, job, NO_ARGUMENTS)?;
        Ok(by_size.unwrap_or(fewest).clamp(fewest, most).max(claimed + claimed / 2 + fewest))
    }

    fn missing_batches(&self, job: &Job, most: usize) -> Result<(usize, Vec<usize>)> {
        let reply: (usize, Vec<usize>) = self.on_job(&scripts::WANTED, job, most)?;
        if !reply.1.is_empty() {
            return Ok(reply);
        }
        // The submitter is about to leave, and nobody else could replace a batch that got lost.
        server::await_append_only_file(&self.pool)?;
        self.on_job(&scripts::WANTED, job, most)
    }

    /// The batches that may be under way without starving their own outputs of memory.
    fn affordable_batches(&self) -> Result<usize> {
        let batch_bytes = self.batch_bytes.load(Ordering::Relaxed);
        Ok(match server::free_memory(&self.pool)? {
            None => usize::MAX,
            Some(_) if batch_bytes == 0 => 1,
            Some(free) => (free / (batch_bytes * OUTPUT_ROOM)).max(1),
        })
    }
}

impl Broker for RedisBroker {
    type Payload = Vec<u8>;

    fn wanted(&self, job: &Job, window: usize) -> Result<Option<Vec<usize>>> {
        let (under_way, mut missing) = self.missing_batches(job, window.max(1))?;
        if missing.is_empty() {
            return Ok(None);
        }
        let window = if under_way < window { window.min(self.affordable_batches()?) } else { 0 };
        missing.truncate(window.saturating_sub(under_way));
        Ok(Some(missing))
    }

    fn submit(&self, job: &Job, batch: usize, payload: Vec<u8>) -> Result<()> {
        self.batch_bytes.store(payload.len(), Ordering::Relaxed);
        let record = |blob| invocation(&scripts::SUBMIT, job, (batch, blob));
        self.store_and_record(
            format!("{}/batch{batch}", Folder::Work.of(job)),
            &[&payload],
            record,
        )?;
        Ok(())
    }

    fn result(&self, job: &Job, batch: usize) -> Result<Option<Finished<Vec<u8>>>> {
        let reply: Option<(String, String)> = self.on_job(&scripts::RESULT, job, batch)?;
        let Some((blob, spans)) = reply else { return Ok(None) };
        let result = BlobRef::parse(&blob)?.load(&*self.blobs)?;
        Ok(Some(Finished { result, spans: from_json(&spans)? }))
    }

    fn cancel(&self, job: &str) -> Result<()> {
        self.on_name::<()>(&scripts::PURGE, job, State::Cancelled.name())?;
        self.blobs.delete_folder(job)
    }

    fn running_jobs(&self) -> Result<Vec<String>> {
        let states = self.states()?.into_iter();
        Ok(states.filter(|(_, state)| state == State::Running.name()).map(|job| job.0).collect())
    }

    fn claim(&self, job: &str, worker: &Worker, busy: bool) -> Result<Offer> {
        let (answer, mut claims): (String, Vec<ClaimReply>) =
            self.on_name(&scripts::CLAIM, job, (consumer(worker), busy))?;
        let Some((run, stage, stages, batch, kernels, entries, inputs)) = claims.pop() else {
            return Ok(if answer == "done" { Offer::Done } else { Offer::Nothing });
        };
        let job = Job { name: job.into(), run };
        let (worker, inputs) = (worker.clone(), parse_blobs(&inputs)?);
        Ok(Offer::Tasks(Claim {
            job,
            stage,
            batch,
            kernels,
            worker,
            stages,
            carried: Vec::new(),
            entries,
            inputs,
        }))
    }

    fn inputs(&self, claim: &Claim) -> Result<Vec<Arc<Vec<u8>>>> {
        claim.inputs.iter().map(|blob| blob.load(&*self.blobs).map(Arc::new)).collect()
    }

    fn renew(&self, claim: &Claim) -> Result<bool> {
        self.on_job(&scripts::RENEW, &claim.job, lease(claim))
    }

    fn carry_on(&self, claim: &mut Claim, computed: Range<Instant>) -> Result<bool> {
        if claim.is_last_stage() {
            return Ok(false);
        }
        let arguments = (lease(claim), claim.batch, claim.stage + 1);
        let tasks: usize = self.on_job(&scripts::CARRY_ON, &claim.job, arguments)?;
        if tasks > 0 {
            claim.stage += 1;
            claim.kernels = (0..tasks).collect();
            claim.carried.push(computed);
        }
        Ok(tasks > 0)
    }

    fn complete(
        &self,
        claim: &Claim,
        outputs: Vec<Vec<u8>>,
        computed: Range<Instant>,
    ) -> Result<bool> {
        claim.check_outputs(outputs.len())?;
        let folder = if claim.is_last_stage() { Folder::Results } else { Folder::Work };
        let key = format!("{}/batch{}-stage{}", folder.of(&claim.job), claim.batch, claim.stage);
        let payloads: Vec<_> = outputs.iter().map(Vec::as_slice).collect();
        let (taken, job_is_done, spare) = self.store_and_record(key, &payloads, |blobs| {
            let (kernels, blobs) = (json!(claim.kernels).to_string(), json!(blobs).to_string());
            // Ages mean the same on any machine, whatever its clock says.
            let ago = |at: Instant| at.elapsed().as_micros() as u64;
            let stages = claim.carried.iter().chain([&computed]);
            let ages: Vec<_> = stages.map(|stage| [ago(stage.start), ago(stage.end)]).collect();
            let arguments = (lease(claim), claim.batch, kernels, blobs, json!(ages).to_string());
            invocation(&scripts::COMPLETE, &claim.job, arguments)
        })?;
        let spare = parse_blobs(&spare)?;
        self.blobs.delete(&spare.iter().map(|blob| blob.key.as_str()).collect::<Vec<_>>())?;
        if job_is_done {
            self.blobs.delete_folder(&Folder::Work.of(&claim.job))?;
        }
        Ok(taken)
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
            self.pool.call(|redis| redis::cmd("ZREM").arg(&key).arg(consumer(worker)).exec(redis))
        })
    }

    fn wait(&self, jobs: &[&str], cursor: &mut Cursor) -> Result<()> {
        if jobs.is_empty() {
            std::thread::sleep(WAIT);
            return Ok(());
        }
        let streams: Vec<_> = jobs.iter().map(|job| key_prefix(job) + "events").collect();
        cursor.last_events.retain(|stream, _| streams.contains(stream));
        let mut read = redis::cmd("XREAD");
        read.arg("BLOCK").arg(WAIT.as_millis() as u64).arg("STREAMS").arg(&streams);
        for stream in &streams {
            read.arg(cursor.last_events.get(stream).map_or("0", String::as_str));
        }
        let reply: EventsReply = self.pool.call(|redis| read.query(redis))?;
        for (stream, mut events) in reply.unwrap_or_default() {
            cursor.last_events.extend(events.pop().map(|(id, _)| (stream, id)));
        }
        Ok(())
    }
}
