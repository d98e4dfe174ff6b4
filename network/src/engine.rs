//! Evaluates a plan's stages under encryption. It holds neither a secret key nor a plain weight.

use crate::circuit::WeightId;
use crate::revolver::Unpacker;
use crate::{Ciphertexts, EncryptedModel, Error, EvaluationKeys, Result, Setup};
use he_core::{Ciphertext, Evaluator};
use std::collections::BTreeMap;

/// A worker's keys and unpacked model. Any number of threads may use it at once.
pub struct Engine {
    pub(crate) setup: Setup,
    evaluator: Evaluator,
    weights: BTreeMap<WeightId, Ciphertext>,
}

impl Engine {
    /// Unpacks the model, on all of rayon's threads.
    pub fn new(keys: EvaluationKeys, model: EncryptedModel) -> Result<Self> {
        let EvaluationKeys { setup, keys } = keys;
        setup.identity().accept(&model.setup.identity())?;
        let evaluator = Evaluator::new(&setup.context, keys)?;
        let (mut unpacker, mut weights) = (Unpacker::new(&evaluator), BTreeMap::new());
        for (pack, packed) in setup.plan().trace().packs.iter().zip(model.packs) {
            let ids = pack.chambers.iter().map(|chamber| chamber.id);
            weights.extend(ids.zip(unpacker.unpack(pack, packed)?));
        }
        Ok(Self { setup, evaluator, weights })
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
        let weights = |id, _, _| Ok(self.weights[&id].clone());
        let outputs =
            self.plan().circuit().evaluate(&self.evaluator, &weights, stage, kernels, &parts)?;
        let outputs = outputs.into_iter().zip(kernels).map(|(output, &task)| Ciphertexts {
            stages_done: stage + 1,
            task,
            parts: vec![output],
            ..first.clone()
        });
        Ok(outputs.collect())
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
