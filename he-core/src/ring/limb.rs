//! Buffers for a polynomial's residues modulo one prime.
//!
//! They are cut from huge pages and recycled: the steady state has no allocation, no page fault
//! and no clearing.

use super::kernels::pages;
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
pub struct Limb {
    /// Its words, and the gap up to the next buffer.
    buffer: &'static mut [u64],
    length: usize,
}

impl Limb {
    /// A buffer with stale contents, to be overwritten. `length` is a power of two.
    pub(crate) fn stale(length: usize) -> Self {
        let mut free = free_list(length);
        loop {
            match free.pop() {
                Some(buffer) => return Self { buffer, length },
                None => {
                    let stride = length + STAGGER_WORDS;
                    let (rest, last) = new_slab().split_at_mut((SLAB_WORDS / stride - 1) * stride);
                    free.push(last);
                    free.extend(rest.chunks_exact_mut(stride).rev());
                }
            }
        }
    }
}

/// Gives the memory of dropped keys and ciphertexts back to the system, on Linux. It is otherwise
/// kept for the next ones, which is faster: call this between jobs, not between operations.
pub fn release_memory() {
    (0..FREE.len()).for_each(|bits| pages::discard(&mut free_list(1 << bits)));
    pages::trim_heap();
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
        free_list(self.length).push(std::mem::take(&mut self.buffer));
    }
}

impl Deref for Limb {
    type Target = [u64];

    fn deref(&self) -> &[u64] {
        &self.buffer[..self.length]
    }
}

impl DerefMut for Limb {
    fn deref_mut(&mut self) -> &mut [u64] {
        &mut self.buffer[..self.length]
    }
}

impl zeroize::Zeroize for Limb {
    fn zeroize(&mut self) {
        self.fill(0);
        zeroize::optimization_barrier(&self[..]);
    }
}
