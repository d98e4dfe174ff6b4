//! Full-RNS CKKS with hybrid key switching.

mod ciphertext;
mod context;
mod digits;
mod division;
mod encoder;
mod evaluation_key;
mod evaluator;
mod key_switch;
mod public_key;
mod sampling;
mod secret_key;
mod spin;
pub(crate) mod standard;
#[cfg(test)]
mod tests;

pub use ciphertext::Ciphertext;
pub use context::Context;
pub(crate) use encoder::Encoder;
pub use evaluation_key::EvaluationKey;
pub use evaluator::Evaluator;
pub use public_key::PublicKey;
pub use secret_key::SecretKey;
