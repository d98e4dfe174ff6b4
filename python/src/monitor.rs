//! What Python sees of a call that runs on another thread: its log and its progress.

use std::io::{self, Write};
use std::sync::atomic::Ordering;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use volley::{interrupt, progress};
use volley_network::Simd;

use crate::call::detached;

/// Each entry begins with its level.
static LOG: Mutex<Vec<String>> = Mutex::new(Vec::new());

fn log() -> MutexGuard<'static, Vec<String>> {
    LOG.lock().unwrap_or_else(PoisonError::into_inner)
}

struct Collector;

impl Write for Collector {
    fn write(&mut self, entry: &[u8]) -> io::Result<usize> {
        log().push(String::from_utf8_lossy(entry).trim().to_owned());
        Ok(entry.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Prepares the process, if no call has yet, and returns the number of computing threads.
/// With 0 there is one for each core.
#[pyfunction]
pub fn start(py: Python<'_>, threads: usize) -> PyResult<usize> {
    let log =
        tracing_subscriber::fmt().with_max_level(tracing::Level::INFO).with_writer(|| Collector);
    // Both can be set only once, and then stay.
    let _ = log.with_ansi(false).with_target(false).without_time().try_init();
    let _ = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
    progress::leave_to_caller();
    detached(py, || Ok(Simd::chosen().map(|_| rayon::current_num_threads())?))
}

#[pyfunction]
pub fn take_log() -> Vec<String> {
    std::mem::take(&mut log())
}

/// The activity, the images done and all images, if they have changed.
#[pyfunction]
pub fn take_progress() -> Option<(&'static str, usize, usize)> {
    progress::take_latest()
}

/// While it is set, every call fails at its next step.
#[pyfunction]
pub fn set_interrupted(is_interrupted: bool) {
    interrupt::flag().store(is_interrupted, Ordering::SeqCst);
}
