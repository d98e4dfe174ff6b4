//! What can go wrong between a model and its scores. Callers add the name of the file.

use crate::envelope::{Identity, Kind, VERSION};
use crate::memory::Bytes;

/// The result of everything in planning, encryption and evaluation that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Each message gives the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No ring holds the network's levels at 128-bit security.
    #[error(
        "the network is too deep for 128-bit security: its {levels} levels need a modulus of at \
         least {bits} bits, and the largest ring allows {allowed}; use fewer layers or activations \
         of lower degree (a convolution, a dense layer or a square takes one level, a cubic two)"
    )]
    TooDeep {
        /// Multiplications in a row.
        levels: usize,
        /// The modulus that they need.
        bits: u32,
        /// The most that is secure.
        allowed: u32,
    },
    /// The encrypted model and its keys do not fit in memory.
    #[error(
        "the network needs at least {} of memory under encryption, and this process may use {}; \
         use fewer channels, narrower dense layers, fewer --threads or a larger machine, or set \
         VOLLEY_MEMORY_GB if the workers have more than this machine",
        Bytes(*needed), Bytes(*available)
    )]
    TooLarge {
        /// In bytes.
        needed: u64,
        /// In bytes.
        available: u64,
    },
    /// The network cannot be planned, for the reason given.
    #[error("{0}")]
    Unplannable(String),
    /// A stored plan cannot be used.
    #[error("the plan is not valid: {0}; write it again with `volley plan --out`")]
    InvalidPlan(String),
    /// The plan was made for another model.
    #[error(
        "the keys were planned for another model: {0}; run `volley plan` and `volley keygen` for \
         this one"
    )]
    OtherModel(String),
    /// Images or ciphertexts do not suit the plan or the stage.
    #[error("{0}")]
    Input(String),
    /// An image holds a value far beyond those that the plan was made for.
    #[error(
        "image {} of the batch holds the value {value}, and the keys were planned for values from \
         {} to {}; check that it is on the scale that the model was trained on, or plan again with \
         --calibrate and images like it",
        image + 1, range[0], range[1]
    )]
    OutOfRange {
        /// Its index in the batch, from zero.
        image: usize,
        /// The first such value.
        value: f32,
        /// The plan's lowest and highest.
        range: [f32; 2],
    },
    /// A batch's known answers came out wrong, so none of its scores can be trusted.
    #[error(
        "batch {batch} overflowed: an image in it drives the network beyond the range that the \
         keys were planned for; check that pixels are on the scale that the model was trained on, \
         or plan again with --calibrate and images like these"
    )]
    Overflow {
        /// Its index, from zero.
        batch: usize,
    },
    /// It does not begin as Volley's files do.
    #[error("this is not a Volley file; expected {0}")]
    NotVolley(Kind),
    /// It is a Volley file of another kind.
    #[error("this file holds {found}, not {expected}; check which file goes with which option")]
    WrongKind {
        /// What it holds.
        found: Kind,
        /// What was asked for.
        expected: Kind,
    },
    /// A later release wrote it.
    #[error("this is in format version {0}, newer than version {VERSION}; upgrade Volley")]
    NewerVersion(u32),
    /// A checksum is wrong, or the contents make no sense.
    #[error("the data is damaged: {0}; copy it or make it again")]
    Damaged(String),
    /// It stops before its end mark.
    #[error("the file is truncated: it is cut short before its end; copy it or make it again")]
    Truncated,
    /// It belongs to other keys.
    #[error(
        "wrong key: this was made under key {found}, not under key {expected}; use the files of \
         one `volley keygen` together"
    )]
    WrongKey {
        /// The keys that it was made under.
        found: Identity,
        /// The keys at hand.
        expected: Identity,
    },
    /// The scheme refused a parameter or an operand.
    #[error(transparent)]
    Scheme(he_core::Error),
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl Error {
    pub(crate) fn no_bootstrap() -> Self {
        Self::InvalidPlan("it bootstraps, and has no parameters for that".into())
    }
}

impl From<he_core::Error> for Error {
    fn from(error: he_core::Error) -> Self {
        match error {
            he_core::Error::Malformed(cause) => Self::Damaged(cause),
            other => Self::Scheme(other),
        }
    }
}
