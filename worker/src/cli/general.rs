//! The options of every command: the log and the threads.

use anyhow::Context;
use std::io::IsTerminal;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicBool, Ordering};
use tracing::Level;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

/// Far above any machine, and far below what would exhaust one.
const MOST_THREADS: usize = 4096;

#[derive(clap::Args)]
#[command(next_help_heading = "General")]
pub struct GeneralArgs {
    /// Computing threads [default: one for each CPU that the process may use]
    #[arg(long, env = "VOLLEY_THREADS", value_name = "N", global = true)]
    threads: Option<NonZeroUsize>,

    /// The least level to log on stderr: error, warn, info or debug
    #[arg(long, env = "VOLLEY_LOG", value_name = "LEVEL", default_value = "info", global = true)]
    log: Level,

    /// How to write the log. JSON has one object to a line
    #[arg(
        long,
        env = "VOLLEY_LOG_FORMAT",
        value_name = "FORMAT",
        default_value = "text",
        global = true
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

static LOG_IS_JSON: AtomicBool = AtomicBool::new(false);

/// Then nothing else may be written to stderr.
pub(super) fn log_is_json() -> bool {
    LOG_IS_JSON.load(Ordering::Relaxed)
}

impl GeneralArgs {
    /// Starts the log and the one pool that all computing runs on.
    pub fn apply<W>(&self, stderr: W) -> anyhow::Result<()>
    where
        W: for<'a> MakeWriter<'a> + Send + Sync + 'static,
    {
        let on_terminal = std::io::stderr().is_terminal();
        let no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let log = tracing_subscriber::fmt()
            .with_max_level(self.log)
            .with_target(false)
            .with_ansi(on_terminal && !no_colour)
            .log_internal_errors(false)
            .with_writer(stderr);
        // An HTTP client's log could show a signed request.
        let only_volley = filter_fn(|event| event.target().starts_with("volley"));
        LOG_IS_JSON.store(self.log_format == LogFormat::Json, Ordering::Relaxed);
        if log_is_json() {
            log.json().flatten_event(true).finish().with(only_volley).init();
        } else if on_terminal {
            log.without_time().finish().with(only_volley).init();
        } else {
            log.finish().with(only_volley).init();
        }

        let threads = self.threads.or_else(|| std::thread::available_parallelism().ok());
        let threads = threads.map_or(1, NonZeroUsize::get);
        anyhow::ensure!(threads <= MOST_THREADS, "--threads can be at most {MOST_THREADS}");
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build_global()
            .with_context(|| format!("cannot start {threads} threads. Lower --threads"))
    }
}
