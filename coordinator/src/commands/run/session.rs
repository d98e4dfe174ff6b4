//! What a run does on any broker: make keys, encrypt, decrypt, and compare with the plain model.

use anyhow::{Context, Result, ensure};
use rayon::prelude::*;
use tracing::info;
use volley_network::{
    EncryptedModel, EncryptionKey, EvaluationKeys, Model, Plan, PreparedModel, SecretKey,
    Simulator, generate_keys,
};
use volley_queue::{Broker, Finished, Job, JobSpec};
use volley_worker::Payload;

use super::wild::WildImages;
use crate::answers::Answers;
use crate::commands::workers_time;
use crate::images::ImageSet;
use crate::interrupt;
use crate::job::Header;
use crate::pipeline::{self, Batching};
use crate::progress::Progress;
use crate::report::TaskSpan;
use crate::signature::Signature;
use crate::threads::side_by_side;
use crate::timing::{self, Stopwatch, Timings};

/// Whose CPU time the evaluation takes.
#[derive(PartialEq)]
pub enum Workers {
    InThisProcess,
    Elsewhere,
}

/// The keys that stay with the run.
pub struct Keys {
    secret: SecretKey,
    encryption: EncryptionKey,
}

pub struct Session<'a> {
    pub plan: &'a Plan,
    model: &'a Model,
    prepared: &'a PreparedModel,
    pub images: &'a ImageSet,
    pub batching: Batching,
    pub answers: Answers,
    pub timings: Timings,
    pub timeline: Vec<TaskSpan>,
}

impl<'a> Session<'a> {
    pub fn new(
        plan: &'a Plan,
        model: &'a Model,
        prepared: &'a PreparedModel,
        images: &'a ImageSet,
        signature: &Signature,
        timings: Timings,
    ) -> Self {
        let batching = Batching { images: images.len(), batch_size: plan.batch_size() };
        let answers = Answers::new(signature, batching, images.names(), images.labels().cloned());
        Self { plan, model, prepared, images, batching, answers, timings, timeline: Vec::new() }
    }

    pub fn make_keys(&mut self) -> Result<(Keys, EvaluationKeys, EncryptedModel)> {
        info!("making keys and encrypting the model");
        let (secret, encryption, evaluation) =
            self.timings.alone("keygen", || generate_keys(self.plan))?;
        let model =
            self.timings.alone("encrypt model", || encryption.encrypt_prepared(self.prepared))?;
        Ok((Keys { secret, encryption }, evaluation, model))
    }

    pub fn spec(&self, keys: &Keys) -> Result<JobSpec> {
        let header = Header { identity: keys.secret.identity(), is_one_off: true };
        header.into_spec(self.plan, self.batching, String::new())
    }

    pub fn simulate(&mut self, simulator: &Simulator) -> Result<()> {
        let Self { model, images, batching, .. } = *self;
        let wild = WildImages::new(self.plan, self.prepared);
        let mut progress = Progress::new("Simulating", images.len());
        self.timings.alone("simulate", || {
            for group in batching.groups() {
                interrupt::check()?;
                progress.set(batching.images_of(group.start).start);
                let evaluate = |batch| {
                    let range = batching.images_of(batch);
                    let scores = simulator.scores_each(&wild.replace(images, range.clone()));
                    let plain = model.scores_each(&images.pixels(range.clone()));
                    (batch, scores.map(|scores| wild.withhold(scores, range)), plain)
                };
                for (batch, scores, plain) in
                    group.into_par_iter().map(evaluate).collect::<Vec<_>>()
                {
                    self.answers.add(batch, scores?, Some(plain))?;
                }
            }
            Ok(())
        })
    }

    /// Encrypts and submits every batch, and meanwhile decrypts their results.
    pub fn exchange<B: Broker<Payload: Payload>>(
        &mut self,
        broker: &B,
        job: &Job,
        keys: &Keys,
        workers_are: Workers,
        window: impl Fn() -> Result<usize> + Send,
        mut waiting: impl FnMut() -> Result<()>,
    ) -> Result<()> {
        let Self { model, images, batching, .. } = *self;
        let wild = WildImages::new(self.plan, self.prepared);
        info!("evaluating {} images in batches of {}", images.len(), batching.batch_size);
        let cpu_before = timing::cpu_seconds();
        let [encrypting, decrypting, comparing] =
            ["encrypt", "decrypt", "plain model"].map(Stopwatch::new);
        let pixels = |batch| images.pixels(batching.images_of(batch));
        let encrypt = |&batch: &usize| {
            let encrypted = || {
                keys.encryption
                    .encrypt_batch(batch, &wild.replace(images, batching.images_of(batch)))
                    .and_then(Payload::pack)
            };
            encrypting.time(encrypted).with_context(|| format!("cannot encrypt batch {batch}"))
        };
        let decrypt = |batch: usize, Finished { result, spans }: Finished<B::Payload>| {
            let scores = decrypting.time(|| {
                let result = result.unpack(&keys.secret)?;
                ensure!(result.batch() == batch, "batch {batch} came back as {}", result.batch());
                Ok(wild.withhold(keys.secret.decrypt_each(&result)?, batching.images_of(batch)))
            })?;
            anyhow::Ok((batch, scores, comparing.time(|| model.scores_each(&pixels(batch))), spans))
        };

        let (mut progress, mut all_spans) = (Progress::new("Evaluating", images.len()), Vec::new());
        progress.set(0);
        let take = |first: usize, ready: Vec<_>| {
            let each = ready.into_par_iter().enumerate().map(|(i, one)| decrypt(first + i, one));
            for (batch, scores, plain, spans) in rayon::scope(|_| each.collect::<Result<Vec<_>>>())?
            {
                self.answers.add(batch, scores, Some(plain))?;
                all_spans.extend(spans);
                progress.set(batching.images_of(batch).end);
            }
            Ok(())
        };
        side_by_side(
            |go_on| {
                let window = move || go_on().and_then(|()| window());
                pipeline::feed(broker, job, window, |batches| {
                    rayon::scope(|_| batches.par_iter().map(encrypt).collect())
                })
            },
            |go_on| {
                let waiting = || go_on().and_then(|()| waiting());
                pipeline::collect(broker, job, batching.batches(), waiting, take)
            },
        )?;

        let cpu_seconds = timing::cpu_seconds() - cpu_before;
        let (workers, timeline) = workers_time(self.plan, &all_spans);
        let mut stages = vec![encrypting.total(), decrypting.total(), comparing.total()];
        let after_encrypting = self.timings.stages.len() + 1;
        if workers_are == Workers::InThisProcess {
            stages.splice(1..1, workers);
            self.timings.shared(stages, cpu_seconds);
        } else {
            self.timings.shared(stages, cpu_seconds);
            self.timings.stages.splice(after_encrypting..after_encrypting, workers);
        }
        self.timeline = timeline;
        Ok(())
    }
}
