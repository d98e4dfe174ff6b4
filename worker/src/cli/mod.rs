//! What the two binaries do alike. It is no part of the library's promised interface.

mod general;
mod redis;

use anyhow::Context;
use clap::error::ErrorKind;
pub use general::GeneralArgs;
pub use redis::{FirstContact, RedisArgs};
use std::ffi::OsString;
use std::io::Write;
use volley_queue::Error;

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

pub fn job_name(name: &str) -> Result<String, Error> {
    volley_queue::check_job_name(name).map(|()| name.into())
}

/// Parses the command line, or exits. An error never quotes a misplaced URL's password.
pub fn parse<C: clap::Parser>() -> C {
    parse_from(std::env::args_os().collect())
}

/// The same, for these arguments. The first is the program's name.
pub fn parse_from<C: clap::Parser>(arguments: Vec<OsString>) -> C {
    let matches = without_empty_variables(C::command()).try_get_matches_from(arguments);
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
    let message = message(error);
    if general::log_is_json() {
        tracing::error!("{message}");
    } else {
        let _ = writeln!(std::io::stderr(), "error: {message}");
    }
    exit_code(error)
}

/// An error with all its causes, on one line.
pub fn message(error: &anyhow::Error) -> String {
    // Some errors already quote their cause.
    let message = error.chain().map(ToString::to_string).reduce(|told, cause| {
        if told.contains(&cause) { told } else { format!("{told}: {cause}") }
    });
    without_passwords(&message.unwrap_or_default())
}

pub fn exit_code(error: &anyhow::Error) -> u8 {
    match error.downcast_ref() {
        Some(Error::Failed { .. } | Error::Cancelled(_) | Error::Vanished(_)) => exit::JOB_ENDED,
        Some(
            Error::Unreachable { .. }
            | Error::Full { .. }
            | Error::Refused { .. }
            | Error::StoreUnavailable { .. }
            | Error::StoreRefused { .. },
        ) => exit::NO_REDIS,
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
