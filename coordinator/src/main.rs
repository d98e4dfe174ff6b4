//! The `volley` command. `docs/commands.md` is its manual.

mod answers;
mod batch_file;
mod commands;
mod files;
mod images;
mod interrupt;
mod job;
mod output_file;
mod pipeline;
mod predictions;
mod progress;
mod report;
mod timing;

use std::process::ExitCode;

use anyhow::Result;
use volley_network::Simd;
use volley_worker::cli::{self, GeneralArgs, exit};

use commands::{approximate, cancel, decrypt, encrypt, fetch, keygen, plan, run, status, submit};

const EXAMPLES: &str = "\
Examples:
  volley run                                    the MNIST test set, with the bundled model
  volley run --model net.onnx --images x.npy --out predictions.csv
  volley run --redis redis://localhost          with volley-worker doing the evaluation

Separate parties:
  volley plan --model net.onnx --out plan.json
  volley keygen --plan plan.json --secret secret.key --public public
  volley encrypt-model --model net.onnx --public public --out model.enc
  volley submit --redis URL --job digits --public public --model model.enc --images x.npy
  volley fetch --redis URL --job digits --wait --out results.enc
  volley decrypt results.enc --secret secret.key --out predictions.csv

Exit codes:
  0 success, 1 error, 2 wrong usage, 3 the job failed, was cancelled or vanished,
  4 a batch overflowed, 5 Redis cannot be used, 130 Ctrl-C, 141 closed pipe, 143 SIGTERM";

/// Classifies encrypted images with an encrypted neural network.
#[derive(clap::Parser)]
#[command(name = "volley", version, propagate_version = true, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    #[command(flatten)]
    general: GeneralArgs,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make keys, encrypt, evaluate and decrypt, all in one go
    Run(run::Args),
    /// Show how a model would run, and write its public plan (model provider)
    Plan(plan::Args),
    /// Make the keys for a plan (key holder)
    Keygen(keygen::Args),
    /// Encrypt a model's weights (model provider)
    EncryptModel(encrypt::ModelArgs),
    /// Encrypt images (data owner)
    Encrypt(encrypt::ImagesArgs),
    /// Queue a job on Redis, or resume one
    Submit(submit::Args),
    /// List the jobs on Redis, or show one
    Status(status::Args),
    /// Save a job's encrypted results
    Fetch(fetch::Args),
    /// Turn encrypted results into predictions (key holder)
    Decrypt(decrypt::Args),
    /// Stop a job and free its storage
    Cancel(cancel::Args),
    /// Replace ReLU and other activations by polynomials
    Approximate(approximate::Args),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(volley completions bash)")]
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    let Err(error) = execute(cli::parse()) else { return ExitCode::SUCCESS };
    let code = cli::report(&error);
    if error.is::<answers::Overflow>() { exit::OVERFLOW } else { code }.into()
}

fn execute(Cli { command, general }: Cli) -> Result<()> {
    general.apply(|| progress::Stderr)?;
    interrupt::listen()?;
    Simd::chosen()?;
    match command {
        Command::Run(args) => args.execute(),
        Command::Plan(args) => args.execute(),
        Command::Keygen(args) => args.execute(),
        Command::EncryptModel(args) => args.execute(),
        Command::Encrypt(args) => args.execute(),
        Command::Submit(args) => args.execute(),
        Command::Status(args) => args.execute(),
        Command::Fetch(args) => args.execute(),
        Command::Decrypt(args) => args.execute(),
        Command::Cancel(args) => args.execute(),
        Command::Approximate(args) => args.execute(),
        Command::Completions { shell } => cli::print(cli::completions::<Cli>(shell)),
    }
}

#[cfg(test)]
#[test]
fn the_options_are_consistent() {
    <Cli as clap::CommandFactory>::command().debug_assert();
}
