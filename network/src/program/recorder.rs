//! A back end that computes nothing, and writes down what it is asked.
//!
//! A dry run inside it refuses what encryption would refuse, and follows levels and scales.

use super::{Constant, Instruction, Operand, Operation, Program, StageCode};
use he_core::{
    Backend, BootstrapParameters, Chain, Leveled, Packs, Pairs, Plain, Result, Scalars, Slots,
    Spinning, SpunTerms, Usage,
};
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

/// Stands for a sum of products with spun packs.
pub(crate) struct SpunHandle {
    operand: Operand,
    dry: <Plain as Spinning>::Spun,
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

    /// For products and masked sums: the sizes of the sums, their factors, and their stand-ins.
    #[allow(clippy::type_complexity, reason = "three lists")]
    fn factors<'a>(
        sums: &[Pairs<'a, Handle>],
    ) -> (Vec<usize>, Vec<Operand>, Vec<Pairs<'a, Slots>>) {
        let stand_ins =
            |pairs: &Pairs<'a, Handle>| pairs.iter().map(|(a, b)| (&a.dry, &b.dry)).collect();
        (
            sums.iter().map(Vec::len).collect(),
            operands(sums.iter().flatten().flat_map(|&(a, b)| [a, b])),
            sums.iter().map(stand_ins).collect(),
        )
    }
}

impl Backend for Recorder {
    type Ciphertext = Handle;
    type Product = Handle;
    type Mask = Handle;

    fn chain(&self) -> &Chain {
        self.dry.chain()
    }

    fn sum(&self, terms: &[&Handle]) -> Result<Handle> {
        if let [only] = terms {
            return Ok((*only).clone());
        }
        Ok(self.one(Operation::Sum, operands(terms.iter().copied()), self.dry.sum(&dry(terms))?, 2))
    }

    fn rotations(&self, x: &Handle, steps: &[isize]) -> Result<Vec<Handle>> {
        let rotated = self.dry.rotations(&x.dry, steps)?;
        Ok(self.many(Operation::Rotations(steps.to_vec()), vec![x.operand()], rotated, 2))
    }

    fn rotation_sum(&self, x: &Handle, steps: &[isize]) -> Result<Handle> {
        let sum = self.dry.rotation_sum(&x.dry, steps)?;
        Ok(self.one(Operation::RotationSum(steps.to_vec()), vec![x.operand()], sum, 2))
    }

    fn products(&self, sums: &[Pairs<'_, Handle>]) -> Result<Vec<Handle>> {
        let (sizes, factors, dry) = Self::factors(sums);
        Ok(self.many(Operation::Products(sizes), factors, self.dry.products(&dry)?, 3))
    }

    fn add_products(&self, left: Handle, right: &Handle) -> Result<Handle> {
        let from = operands([&left, right]);
        Ok(self.one(Operation::AddProducts, from, self.dry.add_products(left.dry, &right.dry)?, 3))
    }

    fn finish(&self, products: Vec<Handle>, steps: isize) -> Result<Handle> {
        let from = operands(&products);
        let sum = self.dry.finish(products.into_iter().map(|it| it.dry).collect(), steps)?;
        Ok(self.one(Operation::Finish(steps), from, sum, 2))
    }

    fn mask(&self, values: &[f64], level: usize, scale: f64) -> Result<Handle> {
        let dry = self.dry.mask(values, level, scale)?;
        Ok(self.one(Operation::Encode { values: values.into(), level, scale }, Vec::new(), dry, 1))
    }

    fn masked_sums(&self, sums: &[Pairs<'_, Handle>]) -> Result<Vec<Handle>> {
        let (sizes, factors, dry) = Self::factors(sums);
        Ok(self.many(Operation::MaskedSums(sizes), factors, self.dry.masked_sums(&dry)?, 2))
    }
}

impl Scalars for Recorder {
    fn combine(&self, terms: &[(&Handle, f64)], constant: f64, scale: f64) -> Result<Handle> {
        let dry: Vec<_> = terms.iter().map(|&(term, factor)| (&term.dry, factor)).collect();
        let factors = terms.iter().map(|term| term.1).collect();
        let (from, sum) =
            (operands(terms.iter().map(|it| it.0)), self.dry.combine(&dry, constant, scale)?);
        Ok(self.one(Operation::Combine { factors, constant, scale }, from, sum, 2))
    }

    fn rescale(&self, x: &Handle) -> Result<Handle> {
        Ok(self.one(Operation::Rescale, vec![x.operand()], self.dry.rescale(&x.dry)?, 2))
    }

    fn add_to_product(&self, product: Handle, x: &Handle) -> Result<Handle> {
        let from = operands([&product, x]);
        Ok(self.one(
            Operation::AddToProduct,
            from,
            self.dry.add_to_product(product.dry, &x.dry)?,
            3,
        ))
    }
}

/// Runs `work` on the stand-ins of `packs`, and also gives their handles.
fn with_dry<'a, R>(
    packs: &Packs<'a, Recorder>,
    work: impl FnOnce(Packs<'_, Plain>) -> R,
) -> (&'a [&'a Handle], R) {
    match *packs {
        Packs::Encrypted(handles) => (handles, work(Packs::Encrypted(&dry(handles)))),
        Packs::Public(handles) => (handles, work(Packs::Public(&dry(handles)))),
    }
}

impl Spinning for Recorder {
    type Spun = SpunHandle;

    fn spun_sums(
        &self,
        inputs: &[&Handle],
        packs: Packs<'_, Self>,
        sums: &[&SpunTerms],
        mut carried: Vec<Option<SpunHandle>>,
    ) -> Result<Vec<SpunHandle>> {
        carried.resize_with(sums.len(), || None);
        let carries = carried.iter().map(Option::is_some).collect();
        let earlier: Vec<_> = carried.iter().flatten().map(|sum| sum.operand).collect();
        let carried = carried.into_iter().map(|sum| sum.map(|sum| sum.dry)).collect();
        let is_public = matches!(packs, Packs::Public(_));
        let (packs, results) =
            with_dry(&packs, |packs| self.dry.spun_sums(&dry(inputs), packs, sums, carried));
        let mut from = operands(inputs.iter().chain(packs).copied());
        let level = from.iter().map(|operand| operand.level).min().unwrap_or(0);
        from.extend(earlier);
        let results = results?.into_iter().zip(sums).map(|(dry, sum)| {
            let parts = if is_public { 2 } else { 3 + usize::from(sum.spin != 0) };
            SpunHandle {
                operand: Operand { value: self.new_value(level, parts), level, scale: 0.0 },
                dry,
            }
        });
        let results: Vec<_> = results.collect();
        let sums = sums.iter().map(|&sum| sum.clone()).collect();
        let operation =
            Operation::SpunSums { inputs: inputs.len(), packs: packs.len(), sums, carries };
        self.write(operation, from, results.iter().map(|sum| sum.operand.value).collect());
        Ok(results)
    }

    fn add_spun(&self, sum: SpunHandle, packs: Packs<'_, Self>) -> Result<SpunHandle> {
        let (packs, dry) = with_dry(&packs, |packs| self.dry.add_spun(sum.dry, packs));
        let operand = Operand { value: self.new_value(sum.operand.level, 4), ..sum.operand };
        let from = [vec![sum.operand], operands(packs.iter().copied())].concat();
        self.write(Operation::AddSpun, from, vec![operand.value]);
        Ok(SpunHandle { operand, dry: dry? })
    }

    fn switch_spun(&self, sums: Vec<(SpunHandle, isize)>) -> Result<Handle> {
        let (from, giants) = sums.iter().map(|(sum, giant)| (sum.operand, *giant)).unzip();
        let total = self
            .dry
            .switch_spun(sums.into_iter().map(|(sum, giant)| (sum.dry, giant)).collect())?;
        Ok(self.one(Operation::SwitchSpun(giants), from, total, 2))
    }
}
