//! What can go wrong, as one type.

/// The result of everything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// A refused parameter set, operand or stored value.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The modulus is too large for the ring to give 128-bit security.
    #[error(
        "a modulus of {bits} bits is below 128-bit security in a ring of dimension \
         {ring_dimension}, which allows {allowed}; use a larger ring or fewer levels"
    )]
    Insecure {
        /// The size of the whole modulus, special primes included.
        bits: u32,
        /// The most that the ring allows.
        allowed: u32,
        /// The ring's dimension.
        ring_dimension: usize,
    },
    /// The parameters make no sense.
    #[error("invalid parameters: {0}")]
    Parameters(String),
    /// A multiplication was asked of a ciphertext that has no level left.
    #[error("the ciphertext has no level left to multiply; make the keys for a deeper circuit")]
    OutOfLevels,
    /// Two operands of a sum are at different scales.
    #[error("cannot add values at scales {0:e} and {1:e}; bring both to one scale first")]
    ScaleMismatch(f64, f64),
    /// The keys were made for another circuit.
    #[error("there is no key for {0}; make the keys from a dry run of this circuit")]
    MissingKey(String),
    /// An operand does not suit the operation.
    #[error("invalid operand: {0}")]
    Operand(String),
    /// Stored bytes are not what they should be.
    #[error("malformed data: {0}")]
    Malformed(String),
}
