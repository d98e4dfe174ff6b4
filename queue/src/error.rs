//! What can go wrong, worded for the user. No message holds a password.

/// The result of a broker's operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a broker could not do as asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message describes its variant")]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("cannot reach Redis at {address}: {cause}. Check that it runs, and the address")]
    Unreachable { address: String, cause: String },
    #[error("Redis at {address} is out of memory. Raise its maxmemory, or cancel finished jobs")]
    Full { address: String },
    #[error("Redis at {address} cannot be used: {cause}")]
    Refused { address: String, cause: String },
    #[error("cannot use the store {store}: {cause}. Check that it is there, and has room")]
    StoreUnavailable { store: String, cause: String },
    #[error("the store {store} cannot be used: {cause}")]
    StoreRefused { store: String, cause: String },
    #[error("job '{job}' keeps its data in the store {needed}, {}", lacking(.given.as_deref()))]
    OtherStore { job: String, needed: String, given: Option<String> },
    #[error("there is no job '{0}'. `volley status` lists the jobs")]
    NoSuchJob(String),
    #[error(
        "job '{0}' vanished from Redis, which was flushed or restarted without its append-only \
         file, or the job was replaced. Submit it again"
    )]
    Vanished(String),
    #[error("job '{job}' failed: {cause}. Submitting it again retries the unfinished batches")]
    Failed { job: String, cause: String },
    #[error("job '{0}' was cancelled, and its storage freed")]
    Cancelled(String),
    #[error(
        "job '{0}' already exists with other keys, another model or other images. Choose another \
         name, or free this one with `volley cancel --job {0}`"
    )]
    OtherInputs(String),
    #[error("job '{job}' has format {format}, which only a newer Volley reads. Upgrade this one")]
    NewerFormat { job: String, format: String },
    #[error("stored data is damaged: {0}")]
    Damaged(String),
    #[error("interrupted")]
    Interrupted,
}

fn lacking(given: Option<&str>) -> String {
    match given {
        None => "and this process was given no store. Name it with --store".into(),
        Some(given) => format!(
            "and this process does not find the job in its own, {given}. Give --store the same \
             bucket, or the same shared volume"
        ),
    }
}

impl Error {
    /// Whether trying again may help.
    pub(crate) fn may_pass(&self) -> bool {
        matches!(self, Self::Unreachable { .. } | Self::Full { .. } | Self::StoreUnavailable { .. })
    }
}
