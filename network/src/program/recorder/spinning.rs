//! Records products with spun packs.

use super::{Handle, Recorder, dry, operands};
use crate::program::{Operand, Operation};
use he_core::{Packs, Plain, Result, Spinning, SpunTerms};

/// Stands for a sum of products with spun packs.
pub(crate) struct SpunHandle {
    operand: Operand,
    dry: <Plain as Spinning>::Spun,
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
