//! The command line of `volley`.

use std::ffi::OsString;

use anyhow::Result;
use volley_network::Simd;
use volley_worker::cli::{self, GeneralArgs, exit};

use crate::commands::{
    approximate, cancel, decrypt, encrypt, evaluate, fetch, keygen, plan, run, status, submit,
};
use crate::{answers, interrupt, progress};

const EXAMPLES: &str = "\
Examples:
  volley run                                    the MNIST test set, with the bundled model
  volley run --model net.onnx --images x.npy --out predictions.csv
  volley run --redis redis://localhost          with volley-worker doing the evaluation

Separate parties:
  volley plan --model net.onnx --out plan.json
  volley keygen --plan plan.json --secret secret.key --public public
  volley encrypt-model --model net.onnx --public public --out model.enc
  volley encrypt --images x.npy --public public --out images.enc
  volley evaluate --public public --model model.enc --images images.enc --out results.enc
  volley decrypt results.enc --secret secret.key --out predictions.csv

With workers on Redis, in place of evaluate:
  volley submit --redis URL --job digits --public public --model model.enc --images images.enc
  volley fetch --redis URL --job digits --wait --out results.enc

Exit codes:
  0 success, 1 error, 2 wrong usage, 3 the job failed, was cancelled or vanished,
  4 some images have no answer, 5 Redis cannot be used, 130 Ctrl-C, 141 closed pipe, 143 SIGTERM";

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
    /// Turn encrypted images into encrypted results on this machine, with no Redis
    Evaluate(evaluate::Args),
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

/// Runs the command, and returns its exit code. The first argument is the program's name.
pub fn main(arguments: Vec<OsString>) -> u8 {
    let Err(error) = execute(cli::parse_from(arguments)) else { return 0 };
    let code = cli::report(&error);
    if error.is::<answers::Missing>() { exit::OVERFLOW } else { code }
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
        Command::Evaluate(args) => args.execute(),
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
