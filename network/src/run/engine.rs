//! Evaluates a plan's stages under encryption. It holds no secret key, and no plain weight unless
//! the plan declares the weights public.

use super::progress::Progress;
use crate::plan::Code;
use crate::program::{Interpreter, Loaded};
use crate::{Ciphertexts, EncryptedModel, Error, EvaluationKeys, Result, Setup};
use he_core::{Backend, Bootstrapper, Ciphertext, Evaluator};
use std::sync::{Arc, OnceLock};

/// A worker's keys and model. Any number of threads may use it at once.
pub struct Engine {
    pub(super) setup: Setup,
    evaluator: Evaluator,
    bootstrapper: Option<Bootstrapper>,
    model: EncryptedModel,
    /// Public constants are encoded when they are first needed.
    encoded: Vec<OnceLock<Loaded<Evaluator>>>,
    progress: Progress,
}

impl Engine {
    /// Takes the keys and the model of one plan.
    pub fn new(keys: EvaluationKeys, mut model: EncryptedModel) -> Result<Self> {
        let EvaluationKeys { setup, keys, bootstrap_keys } = keys;
        setup.identity().accept(&model.setup.identity())?;
        let (plan, evaluator) = (setup.plan(), Evaluator::new(&setup.context, keys)?);
        let bootstrapper = plan
            .bootstrap()
            .map(|it| Bootstrapper::new(&setup.context, it, bootstrap_keys))
            .transpose()?;
        if let Code::Version1(translation) = plan.code() {
            model.unpack(|packs| translation.unpack(&evaluator, packs))?;
        }
        let encoded = plan.program().constants.iter().map(|_| OnceLock::new()).collect();
        Ok(Self { progress: Progress::new(plan), setup, evaluator, bootstrapper, model, encoded })
    }

    /// One output for each of `kernels`, which are tasks of `stage` and share their rotations.
    ///
    /// The first stage takes the batch. A later one takes every output of the stage before, in order.
    pub fn evaluate(
        &self,
        stage: usize,
        kernels: &[usize],
        inputs: &[&Ciphertexts],
    ) -> Result<Vec<Ciphertexts>> {
        let first = self.check_task(stage, kernels, inputs)?;
        let parts: Vec<_> = inputs.iter().flat_map(|input| &input.parts).cloned().collect();
        let program = self.plan().program();
        let part = kernels.len() as f64 / program.stages[stage].tasks.len() as f64;
        let interpreter = Interpreter {
            program,
            backend: &self.evaluator,
            load: &|constant| self.load(constant),
            bootstrap: &|pair| self.bootstrap(pair),
            begin_layer: &self.progress.follow(first.batch, part),
        };
        let outputs = interpreter.stage(stage, kernels, parts)?.into_iter().zip(kernels);
        let outputs = outputs.map(|(parts, &task)| Ciphertexts {
            setup: self.setup.clone(),
            stages_done: stage + 1,
            task,
            parts,
            ..*first
        });
        Ok(outputs.collect())
    }

    /// Every stage in turn: from an encrypted batch to its encrypted result.
    pub fn evaluate_batch(&self, batch: &Ciphertexts) -> Result<Ciphertexts> {
        let mut values = vec![batch.clone()];
        for (index, stage) in self.plan().stages().iter().enumerate() {
            let tasks: Vec<usize> = (0..stage.tasks).collect();
            values = self.evaluate(index, &tasks, &values.iter().collect::<Vec<_>>())?;
        }
        Ok(values.swap_remove(0))
    }

    fn load(&self, number: usize) -> Result<Loaded<Evaluator>> {
        let constant = self.plan().program().constants[number];
        let (Code::Compiled(compiled), false) = (self.plan().code(), constant.is_encrypted) else {
            return self.model.ciphertext(number, constant).map(Loaded::Encrypted);
        };
        if let Some(encoded) = self.encoded[number].get() {
            return Ok(encoded.clone());
        }
        let values = compiled.constant_slots(number, self.model.public.as_ref());
        let mask = Loaded::Public(Arc::new(self.evaluator.mask(
            &values,
            constant.level,
            constant.scale,
        )?));
        Ok(if self.plan().is_resident(number) {
            self.encoded[number].get_or_init(|| mask).clone()
        } else {
            mask
        })
    }

    fn bootstrap(&self, pair: &[&Ciphertext]) -> Result<Vec<Ciphertext>> {
        Ok(self.bootstrapper.as_ref().ok_or_else(Error::no_bootstrap)?.bootstrap(pair)?)
    }

    fn check_task<'a>(
        &self,
        stage: usize,
        kernels: &[usize],
        inputs: &[&'a Ciphertexts],
    ) -> Result<&'a Ciphertexts> {
        inputs.iter().try_for_each(|input| self.identity().accept(&input.setup.identity()))?;
        let stages = self.plan().stages();
        let tasks = stages.get(stage).map_or(0, |stage| stage.tasks);
        if kernels.is_empty()
            || kernels.len() > tasks
            || kernels.iter().any(|&kernel| kernel >= tasks)
        {
            return Err(Error::Input(format!(
                "the plan has no tasks {kernels:?} in stage {stage}"
            )));
        }
        let expected = stage.checked_sub(1).map_or(1, |before| stages[before].tasks);
        let belongs = |(task, input): (usize, &&Ciphertexts)| {
            (input.batch, input.stages_done, input.task) == (inputs[0].batch, stage, task)
        };
        if inputs.len() != expected || !inputs.iter().enumerate().all(belongs) {
            return Err(Error::Input(format!(
                "stage {stage} takes {expected} inputs of one batch, in order, not {inputs:?}"
            )));
        }
        Ok(inputs[0])
    }
}
