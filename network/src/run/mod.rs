//! The parties' work: keys, encrypted files, and a plan's program under encryption.

mod ciphertexts;
mod encrypted_model;
mod engine;
mod keys;
mod progress;
mod records;
mod sealed;
mod simulator;

pub use ciphertexts::Ciphertexts;
pub use encrypted_model::EncryptedModel;
pub use engine::Engine;
pub use keys::{EncryptionKey, EvaluationKeys, SecretKey, Setup, generate_keys};
pub use simulator::Simulator;
