//! From a trained network to its encrypted evaluation: import, plan, keys and stages.
//!
//! ```
//! use volley_network::{Engine, Model, Plan, Schedule, generate_keys};
//!
//! let model = Model::load("../model/tests/fixtures/tiny.onnx".as_ref())?;
//! let plan = Plan::new(&model, Schedule::Fast, None)?;
//! let (secret, public, evaluation) = generate_keys(&plan)?;
//! let engine = Engine::new(evaluation, public.encrypt_model(&model)?)?;
//!
//! let image = vec![0.5; plan.input().size()];
//! let mut values = vec![public.encrypt_batch(0, &image)?];
//! for (index, stage) in plan.stages().iter().enumerate() {
//!     let kernels: Vec<usize> = (0..stage.tasks).collect();
//!     values = engine.evaluate(index, &kernels, &values.iter().collect::<Vec<_>>())?;
//! }
//! let scores = secret.decrypt(&values[0])?;
//! assert!((scores[0][0] - model.scores(&image)[0]).abs() < 0.01);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod activation;
mod ciphertexts;
mod circuit;
mod engine;
pub mod envelope;
mod error;
mod fast;
mod keys;
mod layout;
mod paper;
mod plan;
mod revolver;
mod scores;
mod sealed;
mod simulator;
#[cfg(test)]
mod tests;

pub use ciphertexts::{Ciphertexts, EncryptedModel};
pub use circuit::{Schedule, Stage};
pub use engine::Engine;
pub use envelope::Identity;
pub use error::{Error, Result};
pub use he_core::Simd;
#[doc(hidden)]
pub use he_core::transform_totals;
pub use keys::{EncryptionKey, EvaluationKeys, SecretKey, Setup, generate_keys};
pub use plan::{Plan, Summary, available_memory};
pub use simulator::Simulator;
pub use volley_model::{ImportError, Model, OutputFunction, Shape, approximate, table};
