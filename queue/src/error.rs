//! What can go wrong, worded for the user. No message holds a password.

/// The result of a broker's operation.
pub type Result<T> = std::result::Result<T, Error>;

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
