//! The `volley-worker` command.

use crate::cli::{self, FirstContact, GeneralArgs, RedisArgs, exit};
use crate::metrics::{self, Endpoints};
use crate::{Ending, EngineCache, ServeError, Settings, serve};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use tracing::info;
use volley_queue::{Error, RedisBroker, State, Worker};

const EXAMPLES: &str = "\
Examples:
  volley-worker --redis redis://localhost                 serve every job until stopped
  volley-worker --redis redis://localhost --job digits    wait for one job, and exit with it
  volley-worker --redis redis://localhost --store s3://bucket/volley --metrics :9464

Exit codes:
  0 the job is done, 1 error, 2 wrong usage, 3 the job failed, was cancelled or vanished,
  5 Redis or the store cannot be used, 130 Ctrl-C, 143 SIGTERM before the job was done";

/// Evaluates Volley's encrypted tasks from Redis. It sees no secret key, image, weight or score.
#[derive(clap::Parser)]
#[command(name = "volley-worker", version, after_help = EXAMPLES)]
#[command(mut_arg("redis", |url| url.required(false).required_unless_present("completions")))]
struct Cli {
    /// Serve only this job: wait for it, and exit when it is over
    #[arg(long, env = "VOLLEY_JOB", value_name = "NAME", value_parser = cli::job_name)]
    job: Option<String>,

    /// If that job is over when the worker starts, wait this long for a new one of its name
    #[arg(long, env = "VOLLEY_AWAIT_RERUN", value_name = "SECONDS", default_value_t = 0)]
    await_rerun: u64,

    /// How long its tasks wait for it if it dies or falls silent
    #[arg(long, env = "VOLLEY_LEASE", value_name = "SECONDS", default_value_t = 30)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    lease: u64,

    /// The folder for copies of keys and models [default: ~/.cache/volley]
    #[arg(long, env = "VOLLEY_CACHE", value_name = "DIR")]
    cache: Option<PathBuf>,

    /// The most that this folder holds. With 0, nothing is written to disk
    #[arg(long, env = "VOLLEY_CACHE_GB", value_name = "GB", default_value_t = 32.0, value_parser = gigabytes)]
    cache_gb: f64,

    /// Serve /metrics, for Prometheus, and /healthz on this HOST:PORT
    #[arg(long, env = "VOLLEY_METRICS", value_name = "ADDRESS")]
    metrics: Option<String>,

    /// Print a shell's completion script
    #[arg(long, value_name = "SHELL")]
    completions: Option<clap_complete::Shell>,

    #[command(flatten)]
    redis: RedisArgs,

    #[command(flatten)]
    general: GeneralArgs,
}

fn gigabytes(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|amount| *amount >= 0.0).ok_or("give a number such as 20 or 0.5")
}

/// The broker, once Redis has answered.
#[derive(Default)]
struct Connection(OnceLock<Arc<RedisBroker>>);

impl Endpoints for Connection {
    fn metrics(&self) -> String {
        metrics::worker_page(self.0.get().map(|broker| broker.traffic()).unwrap_or_default())
    }

    fn trouble(&self) -> Option<&'static str> {
        metrics::trouble(self.0.get().map(|broker| broker.traffic()))
    }
}

/// Runs the command and returns its exit code. The first argument is the program's name.
pub fn main(arguments: Vec<OsString>) -> u8 {
    run(cli::parse_from(arguments)).unwrap_or_else(|error| cli::report(&error))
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
    let settings = Settings { worker, job: cli.job.clone(), stop };
    let connection = Arc::<Connection>::default();
    if let Some(address) = &cli.metrics {
        metrics::listen(address, connection.clone())?;
    }
    match connect_and_serve(&cli, &settings, &connection) {
        Ok(Ending::Done) => {
            info!("the job is done");
            Ok(0)
        }
        Ok(Ending::Stopped) | Err(ServeError::Queue(Error::Interrupted)) => {
            let signal = caught.load(Ordering::SeqCst) as i32;
            // Kubernetes takes 0 to mean that the job is over, and would start no more workers.
            let is_routine = signal == SIGTERM && settings.job.is_none();
            Ok(if is_routine { 0 } else { exit::SIGNAL + signal as u8 })
        }
        Err(ServeError::Queue(error)) => Err(error.into()),
        Err(error) => Err(error.into()),
    }
}

fn connect_and_serve(
    cli: &Cli,
    settings: &Settings,
    connection: &Connection,
) -> Result<Ending, ServeError> {
    let broker = Arc::new(cli.redis.connect(FirstContact::Whenever, settings.stop.clone())?);
    connection.0.get_or_init(|| broker.clone());
    let threads = rayon::current_num_threads();
    info!("worker {} is ready, with {threads} computing threads", settings.worker.name);
    await_rerun(&broker, settings, Duration::from_secs(cli.await_rerun))?;

    let mut engines = EngineCache::new(broker.clone());
    if let Some(folder) = cli.cache.clone().or_else(usual_cache).filter(|_| cli.cache_gb > 0.0) {
        engines = engines.with_disk_cache(folder, (cli.cache_gb * 1e9) as u64);
    }
    serve(broker, engines, settings)
}

/// A worker may start before the coordinator has cleared away the last job of the same name.
fn await_rerun(broker: &RedisBroker, settings: &Settings, patience: Duration) -> Result<(), Error> {
    let (Some(job), start) = (&settings.job, Instant::now()) else { return Ok(()) };
    let mut has_told = false;
    while start.elapsed() < patience && !settings.stop.load(Ordering::Relaxed) {
        match broker.status(job).map(|status| status.state) {
            Ok(State::Running) | Err(Error::NoSuchJob(_)) => break,
            Ok(_) if std::mem::replace(&mut has_told, true) => {}
            Ok(state) => {
                info!("job '{job}' is {}. Waiting {patience:?} for a new one", state.name())
            }
            Err(error) => return Err(error),
        }
        std::thread::sleep(Duration::from_millis(250));
    }
    Ok(())
}

fn usual_cache() -> Option<PathBuf> {
    let folder =
        |variable| std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    Some(folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")))?.join("volley"))
}

/// The host's name for people, and a random part since containers may share it and their pid.
fn unique_name() -> String {
    let host = std::fs::read_to_string("/etc/hostname").or_else(|_| std::env::var("HOSTNAME"));
    let host = host.as_deref().map_or("worker", str::trim);
    format!("{host}-{:08x}", rand::random::<u32>())
}
