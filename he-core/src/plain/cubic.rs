//! A cubic on plain slots.

use super::{Plain, Slots};
use crate::cubic::cubic_metadata;
use crate::usage::{Key, Operand, Site};
use crate::{Cubing, Result};

impl Cubing for Plain {
    fn cubic(&self, y: &Slots, quadratic: &Slots, linear: &Slots) -> Result<Slots> {
        let operands = [y, quadratic, linear].map(|operand| operand.metadata);
        let (level, metadata) = cubic_metadata(&self.chain, operands)?;
        let (mut usage, limbs) = (self.tally(), self.chain.limbs(level));
        usage.record(Site { operand: Operand::Cubic, level }, &[Key::Square, Key::Cube], 2, 2);
        usage.multiplications += 2;
        usage.additions += 2;
        usage.work.products += 10 * limbs;
        usage.work.moved += 14 * limbs;
        drop(usage);
        let each = y.values.iter().zip(quadratic.values()).zip(linear.values());
        let values = each.map(|((y, quadratic), linear)| (y * (y + quadratic) + linear) * y);
        Ok(self.disturbed(values.collect(), metadata, 1.1))
    }
}
