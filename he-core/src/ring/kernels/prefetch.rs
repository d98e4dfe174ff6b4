//! Fetching from memory while the processor is busy with arithmetic.
//!
//! A key is read once and meets two products a word, so its switch would wait for memory. The
//! transforms before it leave memory idle. They therefore fetch the key as they go.

/// Limbs that will soon be read, the most urgent first.
#[derive(Default)]
pub(crate) struct Upcoming<'a> {
    current: &'a [u64],
    later: std::vec::IntoIter<&'a [u64]>,
}

impl<'a> Upcoming<'a> {
    pub fn new(limbs: Vec<&'a [u64]>) -> Self {
        Self { current: &[], later: limbs.into_iter() }
    }

    /// Where the next `words` to fetch begin, unless all have been.
    pub(super) fn take(&mut self, words: usize) -> Option<*const u64> {
        if self.current.is_empty() {
            self.current = self.later.next()?;
        }
        self.current.split_off(..words.min(self.current.len())).map(<[u64]>::as_ptr)
    }
}

/// Asks for the cache line at `address`, for the first-level cache or else for the second.
#[inline(always)]
pub(super) fn prefetch<const FIRST_LEVEL: bool>(address: *const u64) {
    // SAFETY: a prefetch never faults, whatever the address.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
        match FIRST_LEVEL {
            true => _mm_prefetch::<_MM_HINT_T0>(address.cast()),
            false => _mm_prefetch::<_MM_HINT_T1>(address.cast()),
        }
    }
    // SAFETY: likewise.
    #[cfg(target_arch = "aarch64")]
    unsafe {
        use std::arch::asm;
        match FIRST_LEVEL {
            true => {
                asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
            }
            false => {
                asm!("prfm pldl2keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags))
            }
        }
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}
