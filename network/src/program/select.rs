//! The part of a stage that some of its tasks need. What they share is computed once.

use super::{Instruction, Operand, Operation, Program};
use he_core::SpunTerms;
use std::borrow::Cow;

/// Instructions in order, and how often each value is read, as an output too.
pub(super) struct Selection<'a> {
    pub instructions: Vec<Cow<'a, Instruction>>,
    pub reads: Vec<u32>,
}

impl Program {
    pub(super) fn select(&self, stage: usize, outputs: &[Operand]) -> Selection<'_> {
        let mut reads = vec![0; self.limbs.len()];
        outputs.iter().for_each(|output| reads[output.value] += 1);
        let mut instructions = Vec::new();
        for instruction in self.instructions[self.stages[stage].instructions.clone()].iter().rev() {
            let wanted: Vec<bool> = instruction.results.iter().map(|&it| reads[it] > 0).collect();
            if wanted.contains(&true) {
                let instruction = match wanted.contains(&false) {
                    true => Cow::Owned(instruction.narrowed(&wanted)),
                    false => Cow::Borrowed(instruction),
                };
                instruction.operands.iter().for_each(|operand| reads[operand.value] += 1);
                instructions.push(instruction);
            }
        }
        instructions.reverse();
        Selection { instructions, reads }
    }
}

fn kept<T: Clone>(items: &[T], wanted: &[bool]) -> Vec<T> {
    items.iter().zip(wanted).filter(|(_, is_wanted)| **is_wanted).map(|it| it.0.clone()).collect()
}

impl Instruction {
    /// With only the `wanted` results, where the others would cost something.
    fn narrowed(&self, wanted: &[bool]) -> Self {
        let pairs = |sizes: &[usize]| {
            let each = sizes.iter().zip(wanted).flat_map(|(size, &it)| vec![it; 2 * size]);
            kept(&self.operands, &each.collect::<Vec<_>>())
        };
        let (operation, operands) = match &self.operation {
            Operation::Rotations(steps) => {
                (Operation::Rotations(kept(steps, wanted)), self.operands.clone())
            }
            Operation::Products(sizes) => (Operation::Products(kept(sizes, wanted)), pairs(sizes)),
            Operation::MaskedSums(sizes) => {
                (Operation::MaskedSums(kept(sizes, wanted)), pairs(sizes))
            }
            Operation::SpunSums { inputs, packs, sums, carries } => {
                let (factors, earlier) = self.operands.split_at(inputs + packs);
                let mut sums = kept(sums, wanted);
                let (inputs, mut operands) = renumber(&mut sums, factors, *inputs);
                let packs = operands.len() - inputs;
                operands.extend(kept(earlier, &kept(wanted, carries)));
                (
                    Operation::SpunSums { inputs, packs, sums, carries: kept(carries, wanted) },
                    operands,
                )
            }
            _ => return self.clone(),
        };
        Self { operation, operands, results: kept(&self.results, wanted), ..*self }
    }
}

/// Leaves out the `factors` that no sum reads. Returns how many inputs remain, and all that remain.
fn renumber(sums: &mut [SpunTerms], factors: &[Operand], inputs: usize) -> (usize, Vec<Operand>) {
    let mut is_read = vec![false; factors.len()];
    for &(input, pack) in sums.iter().flat_map(|sum| &sum.terms) {
        (is_read[input as usize], is_read[inputs + pack as usize]) = (true, true);
    }
    let places = |flags: &[bool]| -> Vec<u32> {
        let next = |count: &mut u32, &flag: &bool| {
            Some(std::mem::replace(count, *count + u32::from(flag)))
        };
        flags.iter().scan(0, next).collect()
    };
    let (input_places, pack_places) = (places(&is_read[..inputs]), places(&is_read[inputs..]));
    for (input, pack) in sums.iter_mut().flat_map(|sum| &mut sum.terms) {
        (*input, *pack) = (input_places[*input as usize], pack_places[*pack as usize]);
    }
    (is_read[..inputs].iter().filter(|it| **it).count(), kept(factors, &is_read))
}
