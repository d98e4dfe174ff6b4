//! A back end that computes nothing, and writes down what it is asked.
//!
//! A dry run inside it refuses what encryption would refuse, and follows levels and scales.

mod arithmetic;
mod spinning;

use super::{Constant, Instruction, Operand, Operation, Program, StageCode};
use he_core::{Backend, BootstrapParameters, Chain, Leveled, Plain, Result, Slots, Usage};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Call it from one thread at a time, so that the order of its instructions is always the same.
pub(crate) struct Recorder {
    dry: Plain,
    tape: Mutex<Tape>,
}

#[derive(Default)]
struct Tape {
    inputs: Vec<Operand>,
    instructions: Vec<Instruction>,
    limbs: Vec<u32>,
    constants: Vec<Constant>,
    stages: Vec<StageCode>,
    block: usize,
    strand: usize,
    layer: usize,
}

/// Stands for a ciphertext, a product or a mask.
#[derive(Clone)]
pub(crate) struct Handle {
    value: usize,
    dry: Slots,
}

impl Handle {
    fn operand(&self) -> Operand {
        Operand { value: self.value, level: self.level(), scale: self.scale() }
    }
}

impl Leveled for Handle {
    fn level(&self) -> usize {
        self.dry.level()
    }

    fn scale(&self) -> f64 {
        self.dry.scale()
    }

    fn lowered(&self, level: usize) -> Self {
        Self { value: self.value, dry: self.dry.lowered(level) }
    }

    fn with_scale(self, scale: f64) -> Self {
        Self { value: self.value, dry: self.dry.with_scale(scale) }
    }
}

fn operands<'a>(handles: impl IntoIterator<Item = &'a Handle>) -> Vec<Operand> {
    handles.into_iter().map(Handle::operand).collect()
}

fn dry<'a>(handles: &[&'a Handle]) -> Vec<&'a Slots> {
    handles.iter().map(|handle| &handle.dry).collect()
}

impl Recorder {
    pub fn new(chain: &Chain) -> Self {
        Self { dry: Plain::dry(chain.clone()), tape: Mutex::default() }
    }

    /// One more ciphertext of the images.
    pub fn input(&self, level: usize) -> Result<Handle> {
        let dry = self.dry.encrypt_at(&[], level, self.chain().scale(), 0.0)?;
        let input = Handle { value: self.new_value(level, 2), dry };
        self.tape().inputs.push(input.operand());
        Ok(input)
    }

    /// Returns the index of a new constant.
    pub fn declare(&self, constant: Constant) -> usize {
        let mut tape = self.tape();
        tape.constants.push(constant);
        tape.constants.len() - 1
    }

    pub fn load(&self, index: usize) -> Result<Handle> {
        let constant = self.tape().constants[index];
        let dry = match constant.is_encrypted {
            true => self.dry.encrypt_at(&[], constant.level, constant.scale, 0.0)?,
            false => self.dry.mask(&[], constant.level, constant.scale)?,
        };
        let parts = 1 + usize::from(constant.is_encrypted);
        Ok(self.one(Operation::Load(index), Vec::new(), dry, parts))
    }

    pub fn bootstrap(&self, with: &BootstrapParameters, pair: &[&Handle]) -> Result<Vec<Handle>> {
        let results = with.simulate(&self.dry, &dry(pair))?;
        Ok(self.many(Operation::Bootstrap, operands(pair.iter().copied()), results, 2))
    }

    /// Records `work` for each item, as strands that may run at the same time.
    pub fn side_by_side<T, R>(
        &self,
        items: impl IntoIterator<Item = T>,
        mut work: impl FnMut(T) -> Result<R>,
    ) -> Result<Vec<R>> {
        self.tape().block += 1;
        let results = items.into_iter().map(|item| {
            self.tape().strand += 1;
            work(item)
        });
        let results = results.collect();
        self.tape().block += 1;
        results
    }

    pub fn begin_layer(&self, layer: usize) {
        let mut tape = self.tape();
        (tape.layer, tape.block) = (layer, tape.block + 1);
    }

    pub fn end_stage(&self, name: String, tasks: &[Vec<Handle>]) {
        let mut tape = self.tape();
        let start = tape.stages.last().map_or(0, |stage| stage.instructions.end);
        let instructions = start..tape.instructions.len();
        tape.stages.push(StageCode {
            name,
            instructions,
            tasks: tasks.iter().map(operands).collect(),
        });
    }

    /// What has been recorded so far.
    pub fn usage(&self) -> Usage {
        self.dry.usage()
    }

    /// Asks for a key that no instruction uses.
    pub fn require_rotation(&self, level: usize, steps: isize) -> Result<()> {
        self.dry.rotate(&self.dry.encrypt(&[])?.lowered(level), steps).map(drop)
    }

    pub fn into_program(self) -> Program {
        let Tape { inputs, instructions, limbs, constants, stages, .. } =
            self.tape.into_inner().unwrap_or_else(PoisonError::into_inner);
        Program { inputs, instructions, limbs, constants, stages, usage: self.dry.usage() }
    }

    fn tape(&self) -> MutexGuard<'_, Tape> {
        self.tape.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn new_value(&self, level: usize, parts: usize) -> usize {
        let limb = self.chain().slots() * size_of::<u64>();
        let mut tape = self.tape();
        tape.limbs.push((self.chain().resident_bytes(level) / 2 / limb * parts) as u32);
        tape.limbs.len() - 1
    }

    fn write(&self, operation: Operation, operands: Vec<Operand>, results: Vec<usize>) {
        let mut tape = self.tape();
        let Tape { block, strand, layer, .. } = *tape;
        tape.instructions.push(Instruction { operation, operands, results, block, strand, layer });
    }

    fn many(
        &self,
        what: Operation,
        from: Vec<Operand>,
        all: Vec<Slots>,
        parts: usize,
    ) -> Vec<Handle> {
        let handle = |dry: Slots| Handle { value: self.new_value(dry.level(), parts), dry };
        let results: Vec<_> = all.into_iter().map(handle).collect();
        self.write(what, from, results.iter().map(|result| result.value).collect());
        results
    }

    fn one(&self, what: Operation, from: Vec<Operand>, dry: Slots, parts: usize) -> Handle {
        self.many(what, from, vec![dry], parts).swap_remove(0)
    }
}
