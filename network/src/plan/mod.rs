//! The plan: everything public about one network's encrypted evaluation. It holds no weight.

mod make;
mod prepared;
mod slots;
mod stored;
mod summary;

use crate::answer::Precision;
use crate::compile::Compiled;
use crate::memory::{self, Footprint};
use crate::program::Program;
use crate::version1::Translation;
use crate::{InputHints, OutputFunction, Result, Schedule, Shape, Stage};
use he_core::{BootstrapParameters, Chain, Parameters};
pub use prepared::PreparedModel;
pub(crate) use prepared::Secrets;
use std::sync::Arc;
use stored::{Choices, Form, Network};
pub use summary::Summary;

/// Layouts, levels, rotations, stages and security parameters. It is cheap to clone.
#[derive(Clone)]
pub struct Plan(Arc<Checked>);

struct Checked {
    choices: Choices,
    code: Code,
    footprint: Footprint,
    json: String,
    fingerprint: [u8; 16],
}

/// A program, and what tells its slots' meaning.
pub(crate) enum Code {
    Compiled(Compiled),
    Version1(Translation),
}

impl Code {
    fn program(&self) -> &Program {
        match self {
            Self::Compiled(compiled) => &compiled.program,
            Self::Version1(translation) => &translation.program,
        }
    }
}

impl Plan {
    /// The images in one batch.
    pub fn batch_size(&self) -> usize {
        self.chain().slots() / self.row_width()
    }

    /// The size of an image.
    pub fn input(&self) -> Shape {
        match self.code() {
            Code::Compiled(compiled) => compiled.design.blueprint.input,
            Code::Version1(translation) => translation.circuit.layout().input,
        }
    }

    /// What the network's file shows of the images that it expects.
    pub fn input_hints(&self) -> InputHints {
        self.0.choices.input_hints.unwrap_or_default()
    }

    /// The lowest and the highest pixel that it was planned for.
    pub fn input_range(&self) -> [f32; 2] {
        self.0.choices.input_range
    }

    /// The scores of an image.
    pub fn outputs(&self) -> usize {
        match &self.0.choices.form {
            Form::Network(network) => network.epilogue.outputs(),
            Form::Circuit(circuit) => circuit.layout().outputs,
        }
    }

    /// What turns decrypted scores into the network's outputs.
    pub fn output_function(&self) -> OutputFunction {
        self.0.choices.output_function
    }

    /// The decimal places of a score that lie above the noise. Decryption rounds to them, and
    /// the large scores of an approximated network perhaps to tens or more.
    pub fn decimals(&self) -> usize {
        self.0.choices.decimals.max(0) as usize
    }

    /// How the network is evaluated.
    pub fn schedule(&self) -> Schedule {
        match self.code() {
            Code::Compiled(_) => Schedule::Fast,
            Code::Version1(translation) => translation.circuit.schedule(),
        }
    }

    /// The stages of a batch, in order.
    pub fn stages(&self) -> Vec<Stage> {
        self.program().stage_list()
    }

    /// Whether workers can read the weights of convolutions and dense layers.
    pub fn has_public_weights(&self) -> bool {
        self.network().is_some_and(|network| network.design.has_public_weights)
    }

    /// For a network that is approximated: the share of the original's predictions that it kept, on
    /// calibration images that it was not fitted to.
    pub fn agreement(&self) -> Option<f64> {
        self.network()?.agreement
    }

    /// The CPU time of one batch, predicted by counting its operations.
    pub fn batch_seconds(&self) -> f64 {
        self.program().seconds(self.parameters(), self.bootstrap())
    }

    /// How many batches a worker with `threads` evaluates at once. Large ones share its threads.
    pub fn batches_at_once(&self, threads: usize) -> usize {
        self.0.footprint.tasks_at_once(threads)
    }

    /// The expected peak, in bytes, of a worker with `threads` threads.
    pub fn worker_memory(&self, threads: usize) -> u64 {
        self.0.footprint.bytes(threads) as u64
    }

    /// Refuses, with the numbers, if such a worker would not fit in
    /// [`available_memory`](crate::available_memory).
    pub fn check_memory(&self, threads: usize) -> Result<()> {
        memory::check(self.0.footprint.bytes(threads))
    }

    pub(crate) fn code(&self) -> &Code {
        &self.0.code
    }

    pub(crate) fn program(&self) -> &Program {
        self.0.code.program()
    }

    pub(crate) fn parameters(&self) -> &Parameters {
        &self.0.choices.parameters
    }

    pub(crate) fn bootstrap(&self) -> Option<&BootstrapParameters> {
        self.network()?.bootstrap.as_ref()
    }

    pub(crate) fn chain(&self) -> &Chain {
        self.parameters().chain()
    }

    /// Whether a worker keeps one of the program's constants in memory.
    pub(crate) fn is_resident(&self, constant: usize) -> bool {
        self.0.footprint.resident[constant]
    }

    /// As on a machine with no room for any of the model.
    #[cfg(test)]
    pub(crate) fn streaming(mut self) -> Self {
        Arc::get_mut(&mut self.0).unwrap().footprint.resident.fill(false);
        self
    }

    pub(crate) fn fingerprint(&self) -> [u8; 16] {
        self.0.fingerprint
    }

    fn network(&self) -> Option<&Network> {
        self.0.choices.network()
    }

    fn row_width(&self) -> usize {
        match self.code() {
            Code::Compiled(compiled) => compiled.design.batch.row_width,
            Code::Version1(translation) => translation.circuit.layout().row_width,
        }
    }

    fn precision(&self) -> Precision {
        /// How far a known answer of version 1 may be off, in steps of the rounding.
        const KNOWN_WITHIN: f64 = 3.0;
        let Choices { score_bound, decimals, .. } = self.0.choices;
        let known_within = self
            .network()
            .map_or(KNOWN_WITHIN * crate::answer::step(decimals), |it| it.known_within);
        Precision { score_bound, decimals, known_within }
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.summary().fmt(f)
    }
}
