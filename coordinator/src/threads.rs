//! Two tasks that each wait for the other's progress.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use anyhow::{Result, anyhow};

/// Fails once the other side has.
type GoOn<'a> = &'a (dyn Fn() -> Result<()> + Sync);

/// Runs both to their end, and returns the first error.
pub fn side_by_side(
    background: impl FnOnce(GoOn) -> Result<()> + Send,
    foreground: impl FnOnce(GoOn) -> Result<()>,
) -> Result<()> {
    let has_failed = AtomicBool::new(false);
    let go_on = || if has_failed.load(SeqCst) { Err(anyhow!("stopped")) } else { Ok(()) };
    let if_first = |outcome: Result<()>| {
        outcome.or_else(|error| if has_failed.swap(true, SeqCst) { Ok(()) } else { Err(error) })
    };
    std::thread::scope(|scope| {
        let thread =
            std::thread::Builder::new().spawn_scoped(scope, || if_first(background(&go_on)))?;
        let outcome = if_first(foreground(&go_on));
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(outcome)
    })
}
