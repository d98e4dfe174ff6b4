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

mod answer;
mod compile;
pub mod envelope;
mod error;
mod memory;
mod modulus;
mod options;
mod plan;
mod probes;
mod program;
mod run;
#[cfg(test)]
mod tests;
mod time;
mod version1;

pub use envelope::Identity;
pub use error::{Error, Result};
#[doc(hidden)]
pub use he_core::transform_totals;
pub use he_core::{Simd, release_memory};
pub use memory::available_memory;
pub use options::{BatchSize, PlanOptions, Schedule};
pub use plan::{Plan, PreparedModel, Summary};
pub use program::Stage;
#[doc(hidden)]
pub use program::product_time;
pub use run::{
    Ciphertexts, EncryptedModel, EncryptionKey, Engine, EvaluationKeys, SecretKey, Setup,
    Simulator, generate_keys,
};
pub use volley_model::{ImportError, InputHints, Model, OutputFunction, Shape, approximate, table};
