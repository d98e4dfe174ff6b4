//! Buffers for a polynomial's residues modulo one prime.
//!
//! They are cut from huge pages and recycled, never freed: the steady state has no allocation,
//! no page fault and no clearing.

use memmap2::MmapMut;
use std::alloc::{Layout, handle_alloc_error};
use std::ops::{Deref, DerefMut};
use std::sync::{Mutex, MutexGuard, PoisonError};

const SLAB_WORDS: usize = 2 << 20;
/// An odd number of cache lines between buffers, so that equal offsets fall in different sets.
const STAGGER_WORDS: usize = 8 * 9;

type FreeList = Vec<&'static mut [u64]>;

/// Free buffers by the logarithm of their length. The last one freed is the warmest.
static FREE: [Mutex<FreeList>; 17] = [const { Mutex::new(Vec::new()) }; 17];

fn free_list(length: usize) -> MutexGuard<'static, FreeList> {
    FREE[length.ilog2() as usize].lock().unwrap_or_else(PoisonError::into_inner)
}

/// Public so that the back end's associated types may hold it; it is not exported.
pub struct Limb(&'static mut [u64]);

impl Limb {
    /// A buffer with stale contents, to be overwritten. `length` is a power of two.
    pub(crate) fn stale(length: usize) -> Self {
        let mut free = free_list(length);
        loop {
            match free.pop() {
                Some(words) => return Self(words),
                None => {
                    let buffers = new_slab().chunks_exact_mut(length + STAGGER_WORDS);
                    free.extend(buffers.rev().map(|words| &mut words[..length]));
                }
            }
        }
    }
}

fn new_slab() -> &'static mut [u64] {
    let Ok(slab) = MmapMut::map_anon(SLAB_WORDS * size_of::<u64>()) else {
        handle_alloc_error(Layout::new::<[u64; SLAB_WORDS]>())
    };
    // Only a hint: without huge pages it is slower, not wrong.
    #[cfg(target_os = "linux")]
    let _ = slab.advise(memmap2::Advice::HugePage);
    bytemuck::cast_slice_mut(&mut Box::leak(Box::new(slab))[..])
}

impl Drop for Limb {
    fn drop(&mut self) {
        free_list(self.0.len()).push(std::mem::take(&mut self.0));
    }
}

impl Deref for Limb {
    type Target = [u64];

    fn deref(&self) -> &[u64] {
        self.0
    }
}

impl DerefMut for Limb {
    fn deref_mut(&mut self) -> &mut [u64] {
        self.0
    }
}

impl zeroize::Zeroize for Limb {
    fn zeroize(&mut self) {
        self.0.zeroize();
    }
}
