//! Ctrl-C and SIGTERM end the process at once, except while it has something to tidy up.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};

use anyhow::{Result, ensure};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use volley_worker::cli::exit;

/// It stays down in a process that is not the command's own, and so must not be ended.
static ENDS_AT_ONCE: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static SIGNAL: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// A container's first process cannot die of a signal, so it has to exit.
fn is_immune() -> bool {
    std::process::id() == 1
}

pub fn listen() -> Result<()> {
    ENDS_AT_ONCE.store(true, SeqCst);
    for signal in [SIGINT, SIGTERM] {
        // A second signal does not wait for the tidying.
        for condition in [ENDS_AT_ONCE.clone(), REQUESTED.clone()] {
            if is_immune() {
                let code = i32::from(exit::SIGNAL) + signal;
                flag::register_conditional_shutdown(signal, code, condition)?;
            } else {
                flag::register_conditional_default(signal, condition)?;
            }
        }
        flag::register_usize(signal, SIGNAL.clone(), signal as usize)?;
        flag::register(signal, REQUESTED.clone())?;
    }
    Ok(())
}

/// During `work`, a signal only makes [`check`] fail, so that `work` can tidy up.
pub fn deferred<T>(work: impl FnOnce() -> T) -> T {
    let before = ENDS_AT_ONCE.swap(false, SeqCst);
    let outcome = work();
    ENDS_AT_ONCE.store(before, SeqCst);
    if before {
        end_if_requested();
    }
    outcome
}

pub fn check() -> Result<()> {
    ensure!(!REQUESTED.load(SeqCst), "interrupted");
    Ok(())
}

/// Set once a signal has come.
pub fn flag() -> Arc<AtomicBool> {
    REQUESTED.clone()
}

/// Dies of the signal itself, which is what makes a shell leave its loop.
fn end_if_requested() {
    if REQUESTED.load(SeqCst) {
        let signal = SIGNAL.load(SeqCst) as i32;
        if !is_immune() {
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
        std::process::exit(i32::from(exit::SIGNAL) + signal);
    }
}
