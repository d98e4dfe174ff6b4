//! Residues side by side, each in as many bits as the prime has, in the order of files.

use super::lanes::{LINE_WORDS, Lanes};
use super::prefetch::prefetch;

/// No instruction set moves an evaluation out of its group of this many.
pub(crate) const GROUP: usize = 32;
/// Room for a group's bytes, and for eight more beyond any offset that fits in a byte.
const WINDOW: usize = 256 + 8;
const PREFETCH_BYTES: usize = 1024;

/// For each position of a group, the byte and the bit at which its residue starts.
#[inline(always)]
fn starts<L: Lanes>(bits: usize) -> ([u8; GROUP], [u64; GROUP]) {
    let start = |position| L::position(position) * bits;
    (
        std::array::from_fn(|at| (start(at) / 8) as u8),
        std::array::from_fn(|at| start(at) as u64 % 8),
    )
}

/// Appends whole groups of words.
#[inline(always)]
pub(super) fn pack<L: Lanes>(lanes: L, words: &[u64], bytes: &mut Vec<u8>) {
    let bits = lanes.modulus().bits() as usize;
    let (offsets, shifts) = starts::<L>(bits);
    let mut window = [0; WINDOW];
    bytes.reserve(words.len() * bits / 8);
    for group in words.as_chunks::<GROUP>().0 {
        let (mut shifted, mut last_bytes) = ([0; GROUP], [0; GROUP]);
        for at in 0..GROUP {
            shifted[at] = lanes.decoded(group[at]) << shifts[at];
            last_bytes[at] = shifted[at] >> ((shifts[at] + bits as u64) / 8 * 8);
        }
        // Every step writes eight bytes, and the next overwrites those that were not yet whole.
        let mut pending = 0;
        for at in (0..GROUP).map(L::position) {
            let offset = usize::from(offsets[at]);
            window[offset..offset + 8].copy_from_slice(&(shifted[at] | pending).to_le_bytes());
            pending = last_bytes[at];
        }
        bytes.extend_from_slice(&window[..GROUP / 8 * bits]);
    }
}

/// Fills whole groups of words, and tells whether every residue was below the prime.
#[inline(always)]
pub(super) fn unpack<L: Lanes>(lanes: L, bytes: &[u8], words: &mut [u64]) -> bool {
    let (bits, largest) = (lanes.modulus().bits() as usize, lanes.modulus().0 - 1);
    let (offsets, shifts) = starts::<L>(bits);
    let (mut padded, mut signs) = ([0; WINDOW], [0; LINE_WORDS]);
    for (index, group) in words.as_chunks_mut::<GROUP>().0.iter_mut().enumerate() {
        let rest = &bytes[index * GROUP / 8 * bits..];
        for line in 0..3 {
            prefetch::<true>(rest.as_ptr().wrapping_add(PREFETCH_BYTES + 64 * line).cast());
        }
        let window = rest.first_chunk::<WINDOW>().unwrap_or_else(|| {
            padded[..rest.len()].copy_from_slice(rest);
            &padded
        });
        for at in 0..GROUP {
            let offset = usize::from(offsets[at]);
            let eight = window[offset..].first_chunk().unwrap_or(&[0; 8]);
            let residue = u64::from_le_bytes(*eight) >> shifts[at] & ((1 << bits) - 1);
            signs[at % LINE_WORDS] |= largest.wrapping_sub(residue);
            group[at] = lanes.encoded(residue);
        }
    }
    signs.iter().all(|&sign| sign >> 63 == 0)
}
