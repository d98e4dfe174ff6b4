//! Limbs as bytes: each residue in as many bits as its prime has, the same on every processor.

use super::{Limb, Prime};
use crate::{Error, Result};

/// No instruction set moves an evaluation out of its group of this many.
const GROUP: usize = 32;

impl Prime {
    pub fn packed_length(&self) -> usize {
        self.dimension * self.modulus.bits() as usize / 8
    }

    fn positions(&self) -> [usize; GROUP] {
        std::array::from_fn(|index| self.kernels.position(index))
    }

    /// The polynomial whose evaluations, in the order of files, `next` gives.
    pub fn evaluations(&self, mut next: impl FnMut() -> u64) -> Limb {
        let (mut limb, positions) = (self.stale(), self.positions());
        for group in limb.as_chunks_mut::<GROUP>().0 {
            for position in positions {
                group[position % GROUP] = next();
            }
        }
        self.kernels.encode(&mut limb);
        limb
    }

    pub fn pack(&self, words: &[u64], bytes: &mut Vec<u8>) {
        let (bits, positions) = (self.modulus.bits() as usize, self.positions());
        let mut residues = self.stale();
        residues.copy_from_slice(words);
        self.kernels.decode(&mut residues);
        // Every step writes eight bytes, and the next overwrites those that were not yet whole.
        let (mut at, end) = (bytes.len(), bytes.len() + self.packed_length());
        bytes.resize(end + 8, 0);
        let (mut pending, mut filled) = (0u64, 0);
        for group in residues.as_chunks::<GROUP>().0 {
            for position in positions {
                pending |= group[position % GROUP] << filled;
                bytes[at..at + 8].copy_from_slice(&pending.to_le_bytes());
                filled += bits;
                at += filled / 8;
                pending >>= filled / 8 * 8;
                filled %= 8;
            }
        }
        bytes.truncate(end);
    }

    /// Reads one limb off the front of `bytes`.
    pub fn unpack(&self, bytes: &mut &[u8]) -> Result<Limb> {
        let packed = bytes.split_off(..self.packed_length());
        let packed = packed.ok_or_else(|| Error::Malformed("a polynomial is cut short".into()))?;
        let (bits, last) = (self.modulus.bits() as usize, packed.len() - 8);
        let (mut bit, mut largest) = (0, 0);
        let limb = self.evaluations(|| {
            let at = last.min(bit / 8);
            let window = u64::from_le_bytes(*packed[at..].first_chunk().unwrap_or(&[0; 8]));
            let residue = (window >> (bit - 8 * at)) & ((1 << bits) - 1);
            bit += bits;
            largest = residue.max(largest);
            residue
        });
        if largest >= self.modulus.0 {
            return Err(Error::Malformed("a coefficient is not below its prime".into()));
        }
        Ok(limb)
    }
}
