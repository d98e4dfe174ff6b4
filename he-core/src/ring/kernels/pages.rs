//! Handing unused memory back to the system.

/// Gives up the whole pages within these buffers, which read as zeros afterwards. Neighbours go
/// together, so that huge pages stay whole.
#[cfg(target_os = "linux")]
pub(crate) fn discard(buffers: &mut [&'static mut [u64]]) {
    buffers.sort_unstable_by_key(|buffer| std::cmp::Reverse(buffer.as_ptr()));
    // SAFETY: it only reads a constant.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    for run in buffers.chunk_by_mut(|upper, lower| lower.as_ptr_range().end == upper.as_ptr()) {
        let end = run[0].as_ptr_range().end.addr() / page * page;
        let start = run[run.len() - 1].as_mut_ptr();
        let start = start.map_addr(|address| address.next_multiple_of(page));
        if start.addr() < end {
            // SAFETY: the pages lie within buffers that are borrowed mutably, and zeros are words.
            unsafe { libc::madvise(start.cast(), end - start.addr(), libc::MADV_DONTNEED) };
        }
    }
}

/// Other systems keep the pages until they need them.
#[cfg(not(target_os = "linux"))]
pub(crate) fn discard(_buffers: &mut [&'static mut [u64]]) {}

/// The C library's allocator keeps what was freed, unless it is told otherwise.
pub(crate) fn trim_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it touches no memory that is in use.
    unsafe {
        libc::malloc_trim(0);
    }
}
