//! Moving words by a table.
#![allow(clippy::needless_range_loop, reason = "constant ranges unroll into registers")]

use super::lanes::LINE_WORDS;
use super::prefetch::prefetch;

/// Single words fill the queue of stores before a line arrives, so lines are asked for early.
const PREFETCH_WORDS: usize = 8 * LINE_WORDS;

/// Sets word `k` of each of `to` to word `sources[k]` of `from`, modulo their number.
#[inline]
pub(crate) fn gather<const PARTS: usize>(
    sources: &[u16],
    from: [&[u64]; PARTS],
    to: [&mut [u64]; PARTS],
) {
    let length = sources.len();
    assert!(length.is_power_of_two() && length >= LINE_WORDS);
    assert!((0..PARTS).all(|part| from[part].len() >= length && to[part].len() == length));
    let (from, to) = (from.map(<[u64]>::as_ptr), to.map(<[u64]>::as_mut_ptr));
    for (line, sources) in sources.as_chunks::<LINE_WORDS>().0.iter().enumerate() {
        let start = line * LINE_WORDS;
        for part in 0..PARTS {
            prefetch::<true>(to[part].wrapping_add(start + PREFETCH_WORDS));
        }
        for k in 0..LINE_WORDS {
            let source = usize::from(sources[k]) & (length - 1);
            for part in 0..PARTS {
                // SAFETY: both indices are below the length, which was checked.
                unsafe { *to[part].add(start + k) = *from[part].add(source) };
            }
        }
    }
}
