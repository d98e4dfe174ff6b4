//! Connections to one Redis, and what to do when it is away or full.

use crate::{Error, Result};
use redis::{Client, Connection, ErrorKind, IntoConnectionInfo, RedisError, RedisResult};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// For each read or write on the socket, so a slow link still carries a large value.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(15);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Duration = Duration::from_secs(15);

/// How to reach Redis. It has no `Debug`, so no log can show the password.
#[non_exhaustive]
pub struct RedisOptions {
    url: String,
    /// Used when the URL has none.
    pub password: Option<String>,
    /// How long to keep trying to make the first connection.
    pub first_patience: Duration,
    /// How long to keep trying later on, while Redis is away or full.
    pub patience: Duration,
    /// Once this is set, nothing is tried twice.
    pub interrupted: Arc<AtomicBool>,
}

impl RedisOptions {
    /// For `redis://[[user]:password@]host[:port][/database]`, or `rediss://` for TLS.
    pub fn new(url: &str) -> Self {
        Self {
            url: url.into(),
            password: None,
            first_patience: Duration::ZERO,
            patience: Duration::from_secs(600),
            interrupted: Arc::default(),
        }
    }

    fn client(&self) -> Result<Client> {
        // The parser's own message is left out: it may quote a piece of the password.
        let invalid = || {
            Error::Invalid(
                "the Redis URL is not of the form redis://[[user]:password@]host[:port][/database] \
                 or rediss://... Percent-encode special characters in a password, or put it in \
                 VOLLEY_REDIS_PASSWORD"
                    .into(),
            )
        };
        // An unescaped `/`, `?` or `#` in a password would turn its first half into the address.
        let after_scheme = self.url.split_once("://").ok_or_else(invalid)?.1;
        let credentials = after_scheme.rsplit_once('@').map_or("", |(before, _)| before);
        if credentials.contains(['/', '?']) || self.url.contains('#') {
            return Err(invalid());
        }
        let mut info = self.url.as_str().into_connection_info().map_err(|_| invalid())?;
        if let (None, Some(password)) = (info.redis_settings().password(), &self.password) {
            let settings = info.redis_settings().clone().set_password(password);
            info = info.set_redis_settings(settings);
        }
        let tcp = info.tcp_settings().clone().set_nodelay(true);
        Client::open(info.set_tcp_settings(tcp)).map_err(|_| invalid())
    }
}

/// Gives each concurrent call its own connection, so a blob or a wait never delays a heartbeat.
pub(super) struct Pool {
    client: Client,
    pub address: String,
    patience: Duration,
    interrupted: Arc<AtomicBool>,
    idle: Mutex<Vec<Connection>>,
    breaks: AtomicU64,
    last_warning: Mutex<Option<Instant>>,
}

impl Pool {
    pub fn connect(options: &RedisOptions) -> Result<Self> {
        let client = options.client()?;
        let pool = Self {
            address: client.get_connection_info().addr().to_string(),
            client,
            patience: options.patience,
            interrupted: options.interrupted.clone(),
            idle: Mutex::default(),
            breaks: AtomicU64::new(0),
            last_warning: Mutex::default(),
        };
        pool.call_within(options.first_patience, |redis| redis::cmd("PING").exec(redis))?;
        Ok(pool)
    }

    /// Repeats `request` until Redis answers. A reply may get lost, so it must be safe to repeat.
    pub fn call<T>(&self, request: impl Fn(&mut Connection) -> RedisResult<T>) -> Result<T> {
        self.call_within(self.patience, request)
    }

    /// How often a connection broke. Each time, Redis may have lost its latest writes.
    pub fn breaks(&self) -> u64 {
        self.breaks.load(Ordering::SeqCst)
    }

    fn call_within<T>(
        &self,
        patience: Duration,
        request: impl Fn(&mut Connection) -> RedisResult<T>,
    ) -> Result<T> {
        let start = Instant::now();
        let mut pause = FIRST_PAUSE;
        loop {
            let error = match self.attempt(&request) {
                Ok(reply) => return Ok(reply),
                Err(error) => self.explain(&error),
            };
            let may_pass = matches!(error, Error::Unreachable { .. } | Error::Full { .. });
            if !may_pass || start.elapsed() >= patience {
                return Err(error);
            }
            // A stale connection is no news: only a second failure is worth a word, or giving up.
            if pause > FIRST_PAUSE {
                if self.interrupted.load(Ordering::Relaxed) {
                    return Err(Error::Interrupted);
                }
                self.warn(&error);
            }
            std::thread::sleep(pause);
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    fn attempt<T>(&self, request: impl Fn(&mut Connection) -> RedisResult<T>) -> RedisResult<T> {
        let pooled = lock(&self.idle).pop();
        let mut connection = pooled.map_or_else(|| self.open(), Ok)?;
        let reply = request(&mut connection);
        match &reply {
            // Whatever broke this connection broke the idle ones too. After a failover, they
            // lead to a replica.
            Err(error) if matches!(error.code(), None | Some("READONLY")) => {
                self.breaks.fetch_add(1, Ordering::SeqCst);
                lock(&self.idle).clear();
            }
            _ => lock(&self.idle).push(connection),
        }
        reply
    }

    fn open(&self) -> RedisResult<Connection> {
        let connection = self.client.get_connection_with_timeout(CONNECT_TIMEOUT)?;
        connection.set_read_timeout(Some(SILENCE_TIMEOUT))?;
        connection.set_write_timeout(Some(SILENCE_TIMEOUT))?;
        Ok(connection)
    }

    fn warn(&self, error: &Error) {
        let mut last = lock(&self.last_warning);
        if last.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) {
            *last = Some(Instant::now());
            tracing::warn!("{error}. Still trying");
        }
    }

    fn explain(&self, error: &RedisError) -> Error {
        let address = self.address.clone();
        let refused = |cause: String| Error::Refused { address: address.clone(), cause };
        let cause = error.to_string();
        let login_failed = error.kind() == ErrorKind::AuthenticationFailed;
        if login_failed || matches!(error.code(), Some("NOAUTH" | "WRONGPASS")) {
            return refused(
                "the user or password is wrong or missing. Give them as redis://user:password@host, \
                 or the password in VOLLEY_REDIS_PASSWORD"
                    .into(),
            );
        }
        if let Some(refusal) = super::scripts::refusal(error) {
            return refusal;
        }
        match error.code() {
            Some("OOM") => Error::Full { address },
            Some("LOADING" | "BUSY" | "TRYAGAIN" | "MASTERDOWN" | "READONLY" | "MISCONF") => {
                Error::Unreachable { address, cause }
            }
            Some("NOPERM") => {
                refused(format!("{cause}. Grant the user ~volley:* +@all -@dangerous +info"))
            }
            Some("MOVED" | "CLUSTERDOWN") => {
                refused("it is a cluster, and Volley needs a single server".into())
            }
            _ if cause.contains("max number of clients") => Error::Unreachable { address, cause },
            None if cause.contains("certificate") => refused(format!(
                "{cause}. For a private certificate authority, name its file in SSL_CERT_FILE"
            )),
            None if error.is_io_error() => Error::Unreachable { address, cause },
            _ => refused(cause),
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
