//! The options that say how to reach Redis and the store.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;
use volley_queue::{Error, RedisBroker, RedisOptions};

#[derive(clap::Args)]
#[command(next_help_heading = "Redis")]
pub struct RedisArgs {
    /// redis://[[user]:password@]host[:port][/database], or rediss:// for TLS. For a cluster, one
    /// or more of its nodes, parted by commas. For Sentinels, redis+sentinel://host,host/name. The
    /// password may also be in VOLLEY_REDIS_PASSWORD
    #[arg(long = "redis", env = "VOLLEY_REDIS_URL", hide_env_values = true, required = true)]
    #[arg(id = "redis", value_name = "URL")]
    url: Option<String>,

    /// Keep keys, model and ciphertexts here, and not in Redis: file:///folder, s3://bucket/folder,
    /// gs://... or az://... Credentials come from the cloud's usual variables
    #[arg(long, env = "VOLLEY_STORE", hide_env_values = true, value_name = "URL")]
    store: Option<String>,

    /// The client certificate to show Redis under TLS, as PEM
    #[arg(long, env = "VOLLEY_REDIS_CERT", value_name = "FILE")]
    redis_cert: Option<PathBuf>,

    /// That certificate's key [default: in the same file]
    #[arg(long, env = "VOLLEY_REDIS_KEY", value_name = "FILE")]
    redis_key: Option<PathBuf>,

    /// The authorities that may sign Redis's certificate [default: the system's]
    #[arg(long, env = "VOLLEY_REDIS_CA", value_name = "FILE")]
    redis_ca: Option<PathBuf>,

    /// Give up once Redis or the store has been away or full for this long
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

    pub fn has_store(&self) -> bool {
        self.store.is_some()
    }

    pub fn connect(
        &self,
        first: FirstContact,
        stop: Arc<AtomicBool>,
    ) -> Result<RedisBroker, Error> {
        let mut options = RedisOptions::new(self.url.as_deref().unwrap_or_default());
        let password = |variable| std::env::var(variable).ok().filter(|p: &String| !p.is_empty());
        options.password = password("VOLLEY_REDIS_PASSWORD");
        options.sentinel_password = password("VOLLEY_SENTINEL_PASSWORD");
        options.client_certificate = self.redis_cert.clone();
        options.client_key = self.redis_key.clone();
        options.certificate_authority = self.redis_ca.clone();
        options.store = self.store.clone();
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
