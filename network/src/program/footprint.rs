//! The memory that a program's values take, by following when each is made and last read.

use super::{Operation, Program};

/// A key switch holds its digits and their sums meanwhile: about so many of its own operand.
const SCRATCH: usize = 4;

impl Program {
    /// The most limbs that one batch holds at once. Constants that stay in memory do not count.
    pub fn peak_limbs(&self, is_resident: impl Fn(usize) -> bool) -> usize {
        (0..self.stages.len()).map(|stage| self.peak_of(stage, &is_resident)).max().unwrap_or(0)
    }

    fn peak_of(&self, stage: usize, is_resident: impl Fn(usize) -> bool) -> usize {
        let mut selection = self.select(stage, &self.inputs_of(stage + 1));
        // Whoever asks for a stage holds its inputs to the end.
        let mut held: usize =
            self.inputs_of(stage).iter().map(|it| self.limbs[it.value] as usize).sum();
        let (mut sizes, mut peak) = (vec![0; self.limbs.len()], held);
        for instruction in &selection.instructions {
            for (index, &result) in instruction.results.iter().enumerate() {
                let is_shared = match &instruction.operation {
                    Operation::Load(constant) => is_resident(*constant),
                    Operation::Rotations(steps) => steps[index] == 0,
                    _ => false,
                };
                sizes[result] = if is_shared { 0 } else { self.limbs[result] as usize };
                held += sizes[result];
            }
            let before = held;
            for operand in &instruction.operands {
                selection.reads[operand.value] -= 1;
                if selection.reads[operand.value] == 0 {
                    held -= sizes[operand.value];
                }
            }
            // Sums that are carried on grow in place.
            let adds_in_place = matches!(&instruction.operation,
                Operation::SpunSums { carries, .. } if carries.contains(&true));
            let scratch = SCRATCH * self.limbs[instruction.results[0]] as usize;
            peak = peak.max(if adds_in_place { held } else { before } + scratch);
        }
        peak
    }
}
