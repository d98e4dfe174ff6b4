//! Runs a program's stages on a back end. A value is dropped when it has been read for the last time.

use super::{Instruction, Operand, Operation, Program};
use crate::{Error, Result};
use he_core::{Backend, Cubing, Leveled, Packs, Pairs, Scalars, Spinning};
use rayon::prelude::*;
use std::borrow::Cow;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

static PRODUCT_NANOSECONDS: AtomicU64 = AtomicU64::new(0);

/// For benchmarks: the time that this process has spent on products with packs of weights or masks,
/// each counted for all the threads that it could use.
pub fn product_time() -> Duration {
    Duration::from_nanos(PRODUCT_NANOSECONDS.load(Relaxed))
}

/// A constant, ready for use.
pub(crate) enum Loaded<B: Backend> {
    Encrypted(B::Ciphertext),
    Public(Arc<B::Mask>),
}

impl<B: Backend> Clone for Loaded<B> {
    fn clone(&self) -> Self {
        match self {
            Self::Encrypted(ciphertext) => Self::Encrypted(ciphertext.clone()),
            Self::Public(mask) => Self::Public(mask.clone()),
        }
    }
}

type Bootstrap<'a, C> = &'a (dyn Fn(&[&C]) -> Result<Vec<C>> + Sync);

pub(crate) struct Interpreter<'a, B: Backend> {
    pub program: &'a Program,
    pub backend: &'a B,
    pub load: &'a (dyn Fn(usize) -> Result<Loaded<B>> + Sync),
    pub bootstrap: Bootstrap<'a, B::Ciphertext>,
    /// Told of each layer as it begins.
    pub begin_layer: &'a (dyn Fn(usize) + Sync),
}

enum Value<B: Spinning> {
    Shared(Loaded<B>),
    Product(B::Product),
    Spun(B::Spun),
}

/// Each value, with the reads that it still has before it.
type Registers<B> = [Mutex<(Option<Value<B>>, u32)>];

/// An instruction's operands, sorted by kind, each kind in its own order.
struct Operands<B: Spinning> {
    ciphertexts: Vec<B::Ciphertext>,
    masks: Vec<Arc<B::Mask>>,
    products: Vec<B::Product>,
    spun: Vec<B::Spun>,
}

impl<B: Spinning + Scalars + Cubing> Interpreter<'_, B> {
    /// The outputs of each of `tasks`, given all that the stage before handed on.
    pub fn stage(
        &self,
        stage: usize,
        tasks: &[usize],
        inputs: Vec<B::Ciphertext>,
    ) -> Result<Vec<Vec<B::Ciphertext>>> {
        let outputs = || tasks.iter().map(|&task| &self.program.stages[stage].tasks[task]);
        let selection =
            self.program.select(stage, &outputs().flatten().copied().collect::<Vec<_>>());
        let registers: Vec<_> =
            selection.reads.iter().map(|&reads| Mutex::new((None, reads))).collect();
        for (operand, input) in self.program.inputs_of(stage).iter().zip(inputs) {
            store(&registers, operand.value, Value::Shared(Loaded::Encrypted(input)));
        }
        let mut layer = None;
        for block in selection.instructions.chunk_by(|a, b| a.block == b.block) {
            if layer.replace(block[0].layer) != Some(block[0].layer) {
                (self.begin_layer)(block[0].layer);
            }
            let strands: Vec<&[Cow<'_, Instruction>]> =
                block.chunk_by(|a, b| a.strand == b.strand).collect();
            // A thread that waits within one strand may start another, so only a few are on offer.
            for strands in strands.chunks(rayon::current_num_threads()) {
                strands.par_iter().try_for_each(|strand| {
                    strand.iter().try_for_each(|instruction| self.execute(instruction, &registers))
                })?;
            }
        }
        outputs().map(|operands| Ok(fetch(&registers, operands)?.ciphertexts)).collect()
    }

    /// Every stage in turn.
    pub fn batch(&self, images: Vec<B::Ciphertext>) -> Result<Vec<B::Ciphertext>> {
        self.program.stages.iter().enumerate().try_fold(images, |inputs, (index, stage)| {
            let tasks: Vec<usize> = (0..stage.tasks.len()).collect();
            Ok(self.stage(index, &tasks, inputs)?.concat())
        })
    }

    fn execute(&self, instruction: &Instruction, registers: &Registers<B>) -> Result<()> {
        let results =
            self.compute(&instruction.operation, fetch(registers, &instruction.operands)?)?;
        for (&result, value) in instruction.results.iter().zip(results) {
            store(registers, result, value);
        }
        Ok(())
    }

    fn compute(&self, operation: &Operation, operands: Operands<B>) -> Result<Vec<Value<B>>> {
        let Operands { ciphertexts, masks, mut products, mut spun } = operands;
        let (backend, x) = (self.backend, ciphertexts.iter().collect::<Vec<_>>());
        let masks: Vec<&B::Mask> = masks.iter().map(Arc::as_ref).collect();
        let packs = |from: usize| match masks.is_empty() {
            true => Packs::Encrypted(&x[from..]),
            false => Packs::Public(&masks),
        };
        let all = |results: Vec<B::Ciphertext>| {
            results.into_iter().map(|it| Value::Shared(Loaded::Encrypted(it))).collect()
        };
        let one = |result| all(vec![result]);
        Ok(match operation {
            Operation::Load(constant) => vec![Value::Shared((self.load)(*constant)?)],
            Operation::Encode { values, level, scale } => {
                vec![Value::Shared(Loaded::Public(Arc::new(backend.mask(values, *level, *scale)?)))]
            }
            Operation::Sum => one(backend.sum(&x)?),
            Operation::Rotations(steps) => all(backend.rotations(x[0], steps)?),
            Operation::RotationSum(steps) => one(backend.rotation_sum(x[0], steps)?),
            Operation::Products(sizes) => {
                let sums = in_sums(x.chunks(2).map(|pair| (pair[0], pair[1])), sizes);
                backend.products(&sums)?.into_iter().map(Value::Product).collect()
            }
            Operation::MaskedSums(sizes) => all(backend
                .masked_sums(&in_sums(x.iter().copied().zip(masks.iter().copied()), sizes))?),
            Operation::AddProducts => {
                let left = products.swap_remove(0);
                vec![Value::Product(backend.add_products(left, &products[0])?)]
            }
            Operation::Finish(steps) => one(backend.finish(products, *steps)?),
            Operation::Combine { factors, constant, scale } => {
                let terms: Vec<_> = x.iter().copied().zip(factors.iter().copied()).collect();
                one(backend.combine(&terms, *constant, *scale)?)
            }
            Operation::Cubic => one(backend.cubic(x[0], x[1], x[2])?),
            Operation::Rescale => one(backend.rescale(x[0])?),
            Operation::AddToProduct => {
                vec![Value::Product(backend.add_to_product(products.swap_remove(0), x[0])?)]
            }
            Operation::SpunSums { inputs, sums, carries, .. } => {
                let mut earlier = spun.into_iter();
                let carried =
                    carries.iter().map(|&it| if it { earlier.next() } else { None }).collect();
                let sums: Vec<_> = sums.iter().collect();
                let start = Instant::now();
                let results = backend.spun_sums(&x[..*inputs], packs(*inputs), &sums, carried)?;
                let threads = rayon::current_num_threads() as u64;
                PRODUCT_NANOSECONDS.fetch_add(start.elapsed().as_nanos() as u64 * threads, Relaxed);
                results.into_iter().map(Value::Spun).collect()
            }
            Operation::AddSpun => {
                vec![Value::Spun(backend.add_spun(spun.swap_remove(0), packs(0))?)]
            }
            Operation::SwitchSpun(giants) => {
                one(backend.switch_spun(spun.into_iter().zip(giants.iter().copied()).collect())?)
            }
            Operation::Bootstrap => all((self.bootstrap)(&x)?),
        })
    }
}

fn in_sums<'a, L, R>(
    mut pairs: impl Iterator<Item = (&'a L, &'a R)>,
    sizes: &[usize],
) -> Vec<Pairs<'a, L, R>> {
    sizes.iter().map(|&size| pairs.by_ref().take(size).collect()).collect()
}

fn store<B: Spinning>(registers: &Registers<B>, index: usize, value: Value<B>) {
    let mut register = registers[index].lock().unwrap_or_else(PoisonError::into_inner);
    if register.1 > 0 {
        register.0 = Some(value);
    }
}

fn fetch<B: Spinning>(registers: &Registers<B>, operands: &[Operand]) -> Result<Operands<B>> {
    let (mut ciphertexts, mut masks, mut products, mut spun) = (vec![], vec![], vec![], vec![]);
    for operand in operands {
        let mut register = registers[operand.value].lock().unwrap_or_else(PoisonError::into_inner);
        register.1 -= 1;
        let value = match &*register {
            (Some(Value::Shared(shared)), 1..) => Some(Value::Shared(shared.clone())),
            _ => register.0.take(),
        };
        drop(register);
        match value
            .ok_or_else(|| Error::InvalidPlan("its program reads a value too early".into()))?
        {
            Value::Shared(Loaded::Encrypted(x)) => ciphertexts.push(as_read(x, operand)),
            Value::Shared(Loaded::Public(mask)) => masks.push(mask),
            Value::Product(product) => products.push(product),
            Value::Spun(sum) => spun.push(sum),
        }
    }
    Ok(Operands { ciphertexts, masks, products, spun })
}

fn as_read<C: Leveled>(x: C, operand: &Operand) -> C {
    let x = if x.level() > operand.level { x.lowered(operand.level) } else { x };
    if x.scale() == operand.scale { x } else { x.with_scale(operand.scale) }
}
