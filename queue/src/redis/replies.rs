//! What each of Redis's errors means: go elsewhere, wait, or give up and say what to mend.

use crate::Error;
use redis::{ErrorKind, RedisError};

/// Why one request to one server came to nothing.
#[derive(Debug)]
pub(super) enum Fault {
    /// Another node of the cluster has the key. An empty host means the same one.
    Moved(String, u16),
    /// The server is a replica of this one.
    Replica(String, u16),
    /// The server is gone, or no longer the primary. The one that has the job must be found anew.
    Lost(String),
    /// It is the right server, but cannot do this now.
    Busy(String),
    Full,
    /// Waiting would not help.
    Refused(String),
    /// A script's own verdict on the job.
    Job(Error),
}

impl Fault {
    pub fn into_error(self, address: &str) -> Error {
        let address = address.to_owned();
        match self {
            Self::Moved(host, port) | Self::Replica(host, port) => {
                Error::Unreachable { address, cause: format!("it refers to {host}:{port}") }
            }
            Self::Lost(cause) | Self::Busy(cause) => Error::Unreachable { address, cause },
            Self::Full => Error::Full { address },
            Self::Refused(cause) => Error::Refused { address, cause },
            Self::Job(error) => error,
        }
    }
}

impl From<RedisError> for Fault {
    fn from(error: RedisError) -> Self {
        // A pipeline wraps its errors, which would hide that Redis is only starting up.
        let error = match error.clone().into_server_errors() {
            Some(errors) if !errors.is_empty() => errors[0].1.clone().into(),
            _ => error,
        };
        if let Some(refusal) = super::scripts::refusal(&error) {
            return Self::Job(refusal);
        }
        let code = match error.kind() {
            ErrorKind::AuthenticationFailed => Some("WRONGPASS"),
            _ => error.code(),
        };
        match code {
            Some(code) => of_reply(code, error.detail().unwrap_or_default(), error.to_string()),
            None => of_transport(&error),
        }
    }
}

/// Passing states that have no code of their own, or lose it in a script or at login.
const PASSING: [&str; 6] = [
    "max number of clients",
    "readonly replica",
    "read only replica",
    "cluster is down",
    "non local key",
    "loading the dataset",
];

fn of_reply(code: &str, detail: &str, cause: String) -> Fault {
    let named = || {
        let (host, port) = detail.rsplit(' ').next()?.rsplit_once(':')?;
        Some((host.to_owned(), port.parse().ok()?))
    };
    match (code, named()) {
        ("MOVED", Some((host, port))) => Fault::Moved(host, port),
        ("REDIRECT", Some((host, port))) => Fault::Replica(host, port),
        // A failover, a restart, or a cluster without a majority.
        ("READONLY" | "UNBLOCKED" | "MASTERDOWN" | "LOADING" | "CLUSTERDOWN", _) => Fault::Lost(cause),
        // A job's keys are only of use together, so ASK is waited out until all have moved.
        ("ASK" | "TRYAGAIN", _) => Fault::Busy(format!("its slot is moving to another node ({cause})")),
        // Another client's slow script, a failing disk, too few replicas, or `SCRIPT FLUSH`.
        ("BUSY" | "MISCONF" | "NOREPLICAS" | "NOSCRIPT", _) => Fault::Busy(cause),
        ("OOM", _) => Fault::Full,
        _ if PASSING.iter().any(|words| cause.to_lowercase().contains(words)) => Fault::Lost(cause),
        _ if code == "DENIED" || cause.contains("protected mode") => {
            Fault::Refused("it is in protected mode. Give it a password".into())
        }
        ("NOAUTH" | "WRONGPASS", _) => Fault::Refused(
            "the user or password is wrong or missing. Give them as redis://user:password@host, or \
             the password in VOLLEY_REDIS_PASSWORD"
                .into(),
        ),
        ("NOPERM", _) => {
            Fault::Refused(format!("{cause}. Grant the user ~volley:* +@all -@dangerous +info"))
        }
        ("WRONGTYPE" | "NOGROUP", _) => {
            Fault::Refused(format!("{cause}. Something else has changed the keys under volley:"))
        }
        _ => Fault::Refused(cause),
    }
}

fn of_transport(error: &RedisError) -> Fault {
    let cause = error.to_string();
    let mentions = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    if mentions(&["fatal alert"]) && mentions(&["Certificate", "UnknownCA", "Handshake", "Decrypt"])
    {
        Fault::Refused(format!(
            "{cause}. It wants a client certificate that it trusts: give --redis-cert and --redis-key"
        ))
    } else if mentions(&["KeyMismatch", "keys may not be consistent"]) {
        Fault::Refused("--redis-key is not the key of --redis-cert".into())
    } else if mentions(&["certificate"]) {
        Fault::Refused(format!(
            "{cause}. For a private certificate authority, name its file in --redis-ca or \
             SSL_CERT_FILE"
        ))
    } else if error.is_io_error() {
        Fault::Lost(cause)
    } else {
        Fault::Refused(cause)
    }
}

#[cfg(test)]
#[test]
fn every_error_reply_has_its_class() {
    let class = |reply: &str| {
        let value = redis::parse_redis_value(format!("-{reply}\r\n").as_bytes()).unwrap();
        format!("{:?}", Fault::from(value.extract_error().unwrap_err()))
    };
    for (reply, expected) in [
        ("MOVED 12 ::1:7001", r#"Moved("::1", 7001)"#),
        ("MOVED 12 :7001", r#"Moved("", 7001)"#),
        ("REDIRECT b:6380", r#"Replica("b", 6380)"#),
        ("UNBLOCKED force unblock from blocking operation, instance state changed", "Lost"),
        ("READONLY You can't write against a read only replica.", "Lost"),
        ("ERR Can not run script with write flag on readonly replica", "Lost"),
        ("MASTERDOWN Link with MASTER is down", "Lost"),
        ("LOADING Redis is loading the dataset in memory", "Lost"),
        ("CLUSTERDOWN Hash slot not served", "Lost"),
        ("ERR max number of clients reached", "Lost"),
        ("ASK 12 a:7001", "Busy"),
        ("TRYAGAIN Multiple keys request during rehashing of slot", "Busy"),
        ("BUSY Redis is busy running a script.", "Busy"),
        ("MISCONF Errors writing to the AOF file: No space left on device", "Busy"),
        ("NOREPLICAS Not enough good replicas to write.", "Busy"),
        ("NOSCRIPT No matching script.", "Busy"),
        ("OOM command not allowed when used memory > 'maxmemory'.", "Full"),
        ("NOAUTH Authentication required.", "Refused"),
        ("NOPERM this user has no permissions to access one of the keys", "Refused"),
        ("DENIED Redis is running in protected mode", "Refused"),
        ("WRONGTYPE Operation against a key holding the wrong kind of value", "Refused"),
        ("ERR unknown command 'EVALSHA'", "Refused"),
        ("FAILED job the cluster is down", "Job(Failed"),
    ] {
        assert!(class(reply).starts_with(expected), "{reply}: {}", class(reply));
    }
}
