//! The `volley-worker` command.

use signal_hook::consts::{SIGINT, SIGTERM};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;
use tracing::info;
use volley_queue::Worker;
use volley_worker::cli::{self, FirstContact, GeneralArgs, RedisArgs, exit};
use volley_worker::{Ending, EngineCache, ServeError, Settings, serve};

const EXAMPLES: &str = "\
Examples:
  volley-worker --redis redis://localhost                 serve every job until stopped
  volley-worker --redis redis://localhost --job digits    wait for one job, and exit with it

Exit codes:
  0 the job is done, 1 error, 2 wrong usage, 3 the job failed, was cancelled or vanished,
  5 Redis cannot be used, 130 Ctrl-C, 143 SIGTERM before the job was done";

/// Evaluates Volley's encrypted tasks from Redis. It sees no secret key, image, weight or score.
#[derive(clap::Parser)]
#[command(name = "volley-worker", version, after_help = EXAMPLES)]
#[command(mut_arg("redis", |url| url.required(false).required_unless_present("completions")))]
struct Cli {
    /// Serve only this job: wait for it, and exit when it is over
    #[arg(long, env = "VOLLEY_JOB", value_name = "NAME", value_parser = cli::job_name)]
    job: Option<String>,

    /// How long its tasks wait for it if it dies or falls silent
    #[arg(long, env = "VOLLEY_LEASE", value_name = "SECONDS", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    lease: u64,

    /// Print a shell's completion script
    #[arg(long, value_name = "SHELL")]
    completions: Option<clap_complete::Shell>,

    #[command(flatten)]
    redis: RedisArgs,

    #[command(flatten)]
    general: GeneralArgs,
}

fn main() -> ExitCode {
    run(cli::parse()).unwrap_or_else(|error| cli::report(&error)).into()
}

fn run(cli: Cli) -> anyhow::Result<u8> {
    if let Some(shell) = cli.completions {
        return cli::print(cli::completions::<Cli>(shell)).map(|()| 0);
    }
    cli.general.apply(std::io::stderr)?;
    let (stop, caught) = (Arc::<AtomicBool>::default(), Arc::<AtomicUsize>::default());
    for signal in [SIGINT, SIGTERM] {
        // A second signal does not wait for the tasks to be handed back.
        let code = i32::from(exit::SIGNAL) + signal;
        signal_hook::flag::register_conditional_shutdown(signal, code, stop.clone())?;
        signal_hook::flag::register_usize(signal, caught.clone(), signal as usize)?;
        signal_hook::flag::register(signal, stop.clone())?;
    }

    let worker = Worker { name: unique_name(), lease: Duration::from_secs(cli.lease) };
    let settings = Settings { worker, job: cli.job, stop };
    match connect_and_serve(&cli.redis, &settings) {
        Ok(Ending::Done) => {
            info!("the job is done");
            Ok(0)
        }
        Ok(Ending::Stopped) | Err(ServeError::Queue(volley_queue::Error::Interrupted)) => {
            let signal = caught.load(Ordering::SeqCst) as i32;
            // Kubernetes takes 0 to mean that the job is over, and would start no more workers.
            let is_routine = signal == SIGTERM && settings.job.is_none();
            Ok(if is_routine { 0 } else { exit::SIGNAL + signal as u8 })
        }
        Err(ServeError::Queue(error)) => Err(error.into()),
        Err(error) => Err(error.into()),
    }
}

fn connect_and_serve(redis: &RedisArgs, settings: &Settings) -> Result<Ending, ServeError> {
    let broker = Arc::new(redis.connect(FirstContact::Whenever, settings.stop.clone())?);
    let threads = rayon::current_num_threads();
    info!("worker {} is ready, with {threads} computing threads", settings.worker.name);
    serve(broker.clone(), EngineCache::new(broker), settings)
}

/// The host's name for people, and a random part since containers may share it and their pid.
fn unique_name() -> String {
    let host = std::fs::read_to_string("/etc/hostname").or_else(|_| std::env::var("HOSTNAME"));
    let host = host.as_deref().map_or("worker", str::trim);
    format!("{host}-{:08x}", rand::random::<u32>())
}
