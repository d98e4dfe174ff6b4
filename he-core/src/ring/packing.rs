//! Limbs as bytes: each residue in as many bits as its prime has, the same on every processor.

use super::kernels::GROUP;
use super::{Limb, Prime};
use crate::{Error, Result};

impl Prime {
    pub fn packed_length(&self) -> usize {
        self.dimension * self.modulus.bits() as usize / 8
    }

    /// The polynomial whose evaluations, in the order of files, `next` gives.
    pub fn evaluations(&self, mut next: impl FnMut() -> u64) -> Limb {
        let positions: [usize; GROUP] = std::array::from_fn(|index| self.kernels.position(index));
        let mut limb = self.stale();
        for group in limb.as_chunks_mut::<GROUP>().0 {
            for position in positions {
                group[position % GROUP] = next();
            }
        }
        self.kernels.encode(&mut limb);
        limb
    }

    pub fn pack(&self, words: &[u64], bytes: &mut Vec<u8>) {
        self.kernels.pack(words, bytes);
    }

    /// Reads one limb off the front of `bytes`.
    pub fn unpack(&self, bytes: &mut &[u8]) -> Result<Limb> {
        let packed = bytes.split_off(..self.packed_length());
        let packed = packed.ok_or_else(|| Error::Malformed("a polynomial is cut short".into()))?;
        let mut limb = self.stale();
        if !self.kernels.unpack(packed, &mut limb) {
            return Err(Error::Malformed("a coefficient is not below its prime".into()));
        }
        Ok(limb)
    }
}
