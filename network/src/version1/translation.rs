//! A circuit's program, and the packs in which its model travels.

use super::circuit::{Circuit, PlainWeights, WeightId};
use super::revolver::{Entry, Pack, Unpacker};
use crate::probes::Probes;
use crate::program::{Constant, Program, Recorder, Rehearsal};
use crate::{Error, Model, Result};
use he_core::{Backend, Chain, Plain};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

pub(crate) struct Translation {
    pub circuit: Circuit,
    /// Its usage also holds the keys that unpack the model.
    pub program: Program,
    /// Of one batch alone.
    pub key_switches: usize,
    /// The encrypted model, in the order in which it is stored.
    packs: Vec<Pack>,
    /// Each weight's constant in the program.
    numbers: BTreeMap<WeightId, usize>,
    chain: Chain,
}

/// A model's plain weights, as a translation's constants and packs.
pub(crate) struct PlainModel {
    weights: PlainWeights,
    /// By constant: its weight, and its noise once unpacked.
    constants: Vec<(WeightId, f64)>,
}

impl Translation {
    /// Images start one level below the chain's top, which only the packed model uses.
    pub fn new(circuit: Circuit, chain: &Chain) -> he_core::Result<Self> {
        // The revolver's algorithms use every thread, and a program's order must not depend on that.
        let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build();
        let one_thread = one_thread.map_err(|error| he_core::Error::Operand(error.to_string()))?;
        one_thread.install(|| Self::record(circuit, chain))
    }

    fn record(circuit: Circuit, chain: &Chain) -> he_core::Result<Self> {
        let (recorder, asked) = (Recorder::new(chain), Mutex::new(BTreeMap::new()));
        let weights = |id, level, scale| {
            let mut asked = asked.lock().unwrap_or_else(PoisonError::into_inner);
            let declared = || {
                (
                    recorder.declare(Constant { level, scale, is_encrypted: true }),
                    Entry { id, level, scale },
                )
            };
            recorder.load(asked.entry(id).or_insert_with(declared).0)
        };
        let top = chain.depth().checked_sub(1).ok_or(he_core::Error::OutOfLevels)?;
        let channels = (0..circuit.layout().input.channels).map(|_| recorder.input(top));
        let mut values = channels.collect::<he_core::Result<Vec<_>>>()?;
        for (index, stage) in circuit.stages().into_iter().enumerate() {
            let tasks: Vec<usize> = (0..stage.tasks).collect();
            values = circuit.evaluate(&recorder, &weights, index, &tasks, &values)?;
            recorder.end_stage(
                stage.name,
                &values.iter().map(|it| vec![it.clone()]).collect::<Vec<_>>(),
            );
        }
        let key_switches = recorder.usage().key_switches();
        let asked = asked.into_inner().unwrap_or_else(PoisonError::into_inner);
        let packs = Pack::load(asked.values().map(|it| it.1), &circuit, chain.slots());
        let shifted = packs.iter().filter_map(|pack| Some((pack.level(), pack.row_shift()?)));
        for (level, steps) in shifted.collect::<BTreeMap<_, _>>() {
            recorder.require_rotation(level, steps)?;
        }
        let numbers = asked.into_iter().map(|(id, (number, _))| (id, number)).collect();
        Ok(Self {
            circuit,
            program: recorder.into_program(),
            key_switches,
            packs,
            numbers,
            chain: chain.clone(),
        })
    }

    /// The ciphertexts of the stored model.
    pub fn stored(&self) -> Vec<Constant> {
        let scale = Pack::scale(&self.chain);
        self.packs
            .iter()
            .map(|pack| Constant { level: pack.level(), scale, is_encrypted: true })
            .collect()
    }

    /// Turns the stored model into the program's constants, on all of rayon's threads.
    pub fn unpack<B: Backend>(
        &self,
        backend: &B,
        stored: Vec<B::Ciphertext>,
    ) -> Result<Vec<B::Ciphertext>> {
        let (mut unpacker, mut constants) = (Unpacker::new(backend), BTreeMap::new());
        for (pack, packed) in self.packs.iter().zip(stored) {
            let numbers = pack.entries.iter().map(|entry| self.numbers[&entry.id]);
            constants.extend(numbers.zip(unpacker.unpack(pack, packed)?));
        }
        Ok(constants.into_values().collect())
    }

    /// Refuses a model of another architecture.
    pub fn plain_model(&self, model: &Model) -> Result<PlainModel> {
        let layers = model.sequential().map_err(Error::OtherModel)?;
        let weights = self.circuit.plain_weights(&layers, self.chain.slots())?;
        let noise = self.packs.par_iter().flat_map_iter(|pack| {
            let noise = pack.noise(&weights, &self.chain);
            pack.entries.iter().map(move |entry| (self.numbers[&entry.id], (entry.id, noise)))
        });
        let constants = noise.collect::<BTreeMap<_, _>>().into_values().collect();
        Ok(PlainModel { weights, constants })
    }

    /// The slots of one ciphertext of the stored model.
    pub fn stored_slots(&self, model: &PlainModel, index: usize) -> Vec<f64> {
        self.packs[index].values(&model.weights, &self.chain)
    }

    /// The slots of the result of one batch.
    pub fn rehearse(
        &self,
        rehearsal: &Rehearsal,
        model: &PlainModel,
        pixels: &[f32],
    ) -> Result<Vec<Vec<f64>>> {
        let layout = self.circuit.layout();
        let constants = |constant: usize| {
            let (id, noise) = model.constants[constant];
            let mut values = (model.weights)(id);
            if self.circuit.repeats_a_row(id) {
                values.resize(layout.row_width, 0.0);
                values = values.repeat(self.chain.slots() / layout.row_width);
            }
            (values, noise)
        };
        let images = |channel| (layout.channel(pixels, channel), Plain::FRESH_NOISE);
        rehearsal.run(&self.program, None, &constants, &images)
    }

    /// The largest error of a score or a known answer, on one batch of probes with noise.
    pub fn error(&self, model: &PlainModel, probes: &Probes) -> Result<f64> {
        let pixels = probes.pixels(self.chain.slots() / self.circuit.layout().row_width);
        let slots =
            match self.rehearse(&Rehearsal::once(Plain::noisy(self.chain.clone())), model, &pixels)
            {
                // A weight came to more than a double holds.
                Err(Error::Scheme(he_core::Error::Operand(_))) => return Ok(f64::INFINITY),
                slots => slots?,
            };
        let answers = self.circuit.layout().answers(&slots[0]);
        Ok(probes.error(answers.into_iter().map(|answer| answer.scores)))
    }
}
