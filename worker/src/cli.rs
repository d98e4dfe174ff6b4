//! What the two binaries do alike. It is no part of the library's promised interface.

use anyhow::Context;
use clap::error::ErrorKind;
use std::io::{IsTerminal, Write};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use tracing::Level;
use tracing_subscriber::fmt::MakeWriter;
use volley_queue::{Error, RedisBroker, RedisOptions};

/// The exit codes, as `docs/commands.md` lists them.
pub mod exit {
    pub const ERROR: u8 = 1;
    pub const USAGE: u8 = 2;
    pub const JOB_ENDED: u8 = 3;
    pub const OVERFLOW: u8 = 4;
    pub const NO_REDIS: u8 = 5;
    /// The signal's number is added.
    pub const SIGNAL: u8 = 128;
    pub const CLOSED_PIPE: u8 = SIGNAL + 13;
}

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
        if on_terminal {
            log.without_time().init();
        } else {
            log.init();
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

#[derive(clap::Args)]
#[command(next_help_heading = "Redis")]
pub struct RedisArgs {
    /// redis://[[user]:password@]host[:port][/database], or rediss:// for TLS. The password may
    /// also be in VOLLEY_REDIS_PASSWORD
    #[arg(long = "redis", env = "VOLLEY_REDIS_URL", hide_env_values = true, required = true)]
    #[arg(id = "redis", value_name = "URL")]
    url: Option<String>,

    /// Give up once Redis has been away or full for this long
    #[arg(long, env = "VOLLEY_REDIS_TIMEOUT", value_name = "SECONDS", default_value_t = 600)]
    redis_timeout: u64,
}

/// How long a command waits for a Redis that it has never reached.
#[derive(Clone, Copy)]
pub enum FirstContact {
    AtOnce,
    /// Long enough for a Redis that starts beside it, and short enough for a mistyped address.
    Soon,
    Whenever,
}

impl RedisArgs {
    pub fn is_given(&self) -> bool {
        self.url.is_some()
    }

    pub fn connect(
        &self,
        first: FirstContact,
        stop: Arc<AtomicBool>,
    ) -> Result<RedisBroker, Error> {
        let mut options = RedisOptions::new(self.url.as_deref().unwrap_or_default());
        options.password = std::env::var("VOLLEY_REDIS_PASSWORD").ok().filter(|p| !p.is_empty());
        options.patience = Duration::from_secs(self.redis_timeout);
        options.first_patience = match first {
            FirstContact::AtOnce => Duration::ZERO,
            FirstContact::Soon => options.patience.min(Duration::from_secs(20)),
            FirstContact::Whenever => Duration::MAX,
        };
        options.interrupted = stop;
        RedisBroker::connect(&options)
    }
}

pub fn job_name(name: &str) -> Result<String, Error> {
    volley_queue::check_job_name(name).map(|()| name.into())
}

/// Parses the command line, or exits. An error never quotes a misplaced URL's password.
pub fn parse<C: clap::Parser>() -> C {
    let matches = without_empty_variables(C::command()).try_get_matches();
    matches.and_then(|matches| C::from_arg_matches(&matches)).unwrap_or_else(|error| {
        let is_help = matches!(error.kind(), ErrorKind::DisplayHelp | ErrorKind::DisplayVersion);
        let message = error.to_string();
        let hidden = without_passwords(&message);
        if is_help || hidden == message {
            error.exit();
        }
        let _ = write!(std::io::stderr(), "{hidden}");
        std::process::exit(exit::USAGE.into())
    })
}

/// Compose files and shell scripts pass on a variable that has no value as an empty one.
fn without_empty_variables(command: clap::Command) -> clap::Command {
    let command = command.mut_args(|option| match option.get_env().and_then(std::env::var_os) {
        Some(value) if value.is_empty() => option.env(None),
        _ => option,
    });
    command.mut_subcommands(without_empty_variables)
}

/// Hides the credentials of every URL among the arguments, wherever `text` quotes them.
fn without_passwords(text: &str) -> String {
    std::env::args_os().fold(text.to_owned(), |text, argument| {
        let argument = argument.to_string_lossy();
        match argument.split_once("://").and_then(|(_, rest)| rest.rsplit_once('@')) {
            Some((credentials, _)) => text.replace(&format!("://{credentials}@"), "://***@"),
            None => text,
        }
    })
}

/// Tells the user of an error, and returns the exit code for it.
pub fn report(error: &anyhow::Error) -> u8 {
    let is_closed_pipe = |error: &std::io::Error| error.kind() == std::io::ErrorKind::BrokenPipe;
    if error.downcast_ref().is_some_and(is_closed_pipe) {
        return exit::CLOSED_PIPE;
    }
    // Some errors already quote their cause.
    let message = error.chain().map(ToString::to_string).reduce(|told, cause| {
        if told.contains(&cause) { told } else { format!("{told}: {cause}") }
    });
    let _ =
        writeln!(std::io::stderr(), "error: {}", without_passwords(&message.unwrap_or_default()));
    match error.downcast_ref() {
        Some(Error::Failed { .. } | Error::Cancelled(_) | Error::Vanished(_)) => exit::JOB_ENDED,
        Some(Error::Unreachable { .. } | Error::Full { .. } | Error::Refused { .. }) => {
            exit::NO_REDIS
        }
        _ => exit::ERROR,
    }
}

/// The shell completions of a command.
pub fn completions<C: clap::CommandFactory>(shell: clap_complete::Shell) -> Vec<u8> {
    let (mut command, mut script) = (C::command(), Vec::new());
    let name = command.get_name().to_owned();
    clap_complete::generate(shell, &mut command, name, &mut script);
    script
}

/// Writes to stdout. Unlike `print!`, it does not panic when the reader has gone.
pub fn print(bytes: impl AsRef<[u8]>) -> anyhow::Result<()> {
    let mut stdout = std::io::stdout().lock();
    stdout.write_all(bytes.as_ref()).and_then(|()| stdout.flush()).context("cannot write to stdout")
}
