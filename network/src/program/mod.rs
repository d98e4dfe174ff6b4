//! A batch's whole evaluation as plain data: a list of instructions on ciphertexts, cut into stages.
//!
//! Every schedule is recorded into such a program, and one interpreter runs it, on ciphertexts or on
//! plain slots. Keys, time and memory all follow from counting it.

mod footprint;
mod interpreter;
pub(crate) mod polynomial;
mod recorder;
mod rehearsal;
mod select;

use crate::Shape;
use he_core::{BootstrapParameters, Parameters, SpunTerms, Usage};
pub use interpreter::product_time;
pub(crate) use interpreter::{Interpreter, Loaded};
pub(crate) use recorder::{Handle, Recorder};
pub(crate) use rehearsal::Rehearsal;
use serde::Serialize;
use std::ops::Range;
use std::sync::Arc;

/// Each value is written once, by one instruction. The first ones are the encrypted images.
pub(crate) struct Program {
    pub inputs: Vec<Operand>,
    pub instructions: Vec<Instruction>,
    /// The size of each value, in limbs: polynomials modulo one prime.
    pub limbs: Vec<u32>,
    pub constants: Vec<Constant>,
    pub stages: Vec<StageCode>,
    /// What one batch asks of the keys.
    pub usage: Usage,
}

/// A value as an instruction reads it: perhaps at a lower level or another scale than it was made at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Operand {
    pub value: usize,
    pub level: usize,
    pub scale: f64,
}

/// A vector that is the same for every batch: weights, a bias, a coefficient or a mask.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Constant {
    pub level: usize,
    pub scale: f64,
    pub is_encrypted: bool,
}

#[derive(Clone)]
pub(crate) struct Instruction {
    pub operation: Operation,
    pub operands: Vec<Operand>,
    pub results: Vec<usize>,
    /// The strands of one block do not depend on each other, and may run side by side.
    pub block: usize,
    pub strand: usize,
    /// The line of the plan's table that it belongs to.
    pub layer: usize,
}

/// All but the first two and the last are the back end's methods of the same name.
#[derive(Clone)]
pub(crate) enum Operation {
    Load(usize),
    Encode {
        values: Arc<[f64]>,
        level: usize,
        scale: f64,
    },
    Sum,
    Rotations(Vec<isize>),
    RotationSum(Vec<isize>),
    /// With the number of pairs in each sum.
    Products(Vec<usize>),
    MaskedSums(Vec<usize>),
    AddProducts,
    Finish(isize),
    Combine {
        factors: Vec<f64>,
        constant: f64,
        scale: f64,
    },
    Rescale,
    AddToProduct,
    Cubic,
    /// The operands are the inputs, the packs, and then one for each sum that carries on an earlier.
    SpunSums {
        inputs: usize,
        packs: usize,
        sums: Vec<SpunTerms>,
        carries: Vec<bool>,
    },
    AddSpun,
    SwitchSpun(Vec<isize>),
    Bootstrap,
}

/// The instructions between two cuts. A task runs those that its outputs depend on.
pub(crate) struct StageCode {
    pub name: String,
    pub instructions: Range<usize>,
    /// What each task hands on. Together they are all that later stages read.
    pub tasks: Vec<Vec<Operand>>,
}

/// Tasks of a batch that may run side by side. Each takes all that the stage before made. The last
/// stage has one task.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Stage {
    /// Such as `conv` or `merge`.
    pub name: String,
    /// One for each kernel of a small convolution, or for each share of a wide one.
    pub tasks: usize,
}

/// A line of the plan's table of layers.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct LayerLine {
    pub layer: String,
    pub output: Shape,
    /// The levels that it uses up.
    pub levels: usize,
}

impl Program {
    pub fn stage_list(&self) -> Vec<Stage> {
        let each = self.stages.iter();
        each.map(|stage| Stage { name: stage.name.clone(), tasks: stage.tasks.len() }).collect()
    }

    /// What a task made, where no stage done stands for the images. None if there is no such task.
    pub fn handed_on(&self, stages_done: usize, task: usize) -> Option<&[Operand]> {
        match stages_done.checked_sub(1) {
            None => (task == 0).then_some(&self.inputs[..]),
            Some(stage) => Some(self.stages.get(stage)?.tasks.get(task)?),
        }
    }

    /// All that a stage is given, in order.
    pub fn inputs_of(&self, stage: usize) -> Vec<Operand> {
        match stage.checked_sub(1) {
            None => self.inputs.clone(),
            Some(before) => self.stages[before].tasks.concat(),
        }
    }

    /// The level of an encrypted image.
    pub fn top(&self) -> usize {
        self.inputs[0].level
    }

    /// The levels from an image down to its result, where no bootstrap gives any back.
    pub fn depth(&self) -> usize {
        self.top() - self.inputs_of(self.stages.len())[0].level
    }

    /// The predicted CPU time of one batch.
    pub fn seconds(&self, parameters: &Parameters, bootstrap: Option<&BootstrapParameters>) -> f64 {
        let each = bootstrap.map_or(0.0, BootstrapParameters::seconds);
        parameters.seconds(&self.usage) + each * self.bootstraps() as f64
    }

    pub fn bootstraps(&self) -> usize {
        self.instructions.iter().filter(|it| matches!(it.operation, Operation::Bootstrap)).count()
    }
}
