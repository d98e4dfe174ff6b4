//! Progress on stderr: a bar on a terminal, and a log line now and then elsewhere.

use std::io::{self, IsTerminal, Write};
use std::sync::{LazyLock, Mutex, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, MultiProgress, ProgressBar, ProgressStyle};
use tracing::{Level, info};

const LOG_INTERVAL: Duration = Duration::from_secs(10);
const TEMPLATE: &str = "{msg} [{wide_bar}] {human_pos}/{human_len} images, ETA {eta}";

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// An activity, the images that it has done, and all its images.
pub type Count = (&'static str, usize, usize);

/// Set where a caller shows the progress itself.
static LATEST: OnceLock<Mutex<Option<Count>>> = OnceLock::new();

/// From now on nothing is drawn or logged, and [`take_latest`] tells the progress.
pub fn leave_to_caller() {
    LATEST.get_or_init(Mutex::default);
}

pub fn take_latest() -> Option<Count> {
    LATEST.get()?.lock().ok()?.take()
}

/// Where the log goes, so that a line never lands inside the bar.
pub struct Stderr;

impl Write for Stderr {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        BARS.suspend(|| io::stderr().write_all(line)).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub struct Progress {
    activity: &'static str,
    images: usize,
    bar: Option<ProgressBar>,
    /// The count that it began with. A resumed job does not start from nothing.
    initial: Option<usize>,
    /// The first higher count, and its time: the wait for a worker says nothing about the pace.
    first_step: Option<(usize, Instant)>,
    logged: Instant,
}

impl Progress {
    pub fn new(activity: &'static str, images: usize) -> Self {
        let is_drawn = io::stderr().is_terminal() && !BARS.is_hidden() && LATEST.get().is_none();
        let bar = (is_drawn && tracing::enabled!(Level::INFO)).then(|| {
            let style = ProgressStyle::with_template(TEMPLATE);
            let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = BARS.add(ProgressBar::new(images as u64));
            bar.set_style(style.progress_chars("=> "));
            bar.set_message(activity);
            bar
        });
        Self { activity, images, bar, initial: None, first_step: None, logged: Instant::now() }
    }

    pub fn set(&mut self, done: usize) {
        let done = done.min(self.images);
        if done > *self.initial.get_or_insert(done) {
            self.first_step.get_or_insert((done, Instant::now()));
        }
        if let Some(Ok(mut latest)) = LATEST.get().map(Mutex::lock) {
            *latest = Some((self.activity, done, self.images));
        } else if let Some(bar) = &self.bar {
            bar.set_position(done as u64);
        } else if self.logged.elapsed() >= LOG_INTERVAL {
            self.logged = Instant::now();
            let Self { activity, images, .. } = self;
            if let Some((first, since)) = self.first_step.filter(|&(first, _)| done > first) {
                let left = since.elapsed().mul_f64((*images - done) as f64 / (done - first) as f64);
                info!("{activity}: {done} of {images} images, ETA {}", HumanDuration(left));
            } else {
                info!("{activity}: {done} of {images} images");
            }
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}
