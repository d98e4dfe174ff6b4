//! CKKS homomorphic encryption on real numbers, and the Volley Revolver matrix encoding.
//!
//! A circuit is written once, over [`Backend`]. A dry run on [`Plain`] finds the keys that it
//! needs, [`Parameters`] refuses anything below 128-bit security, and an [`Evaluator`], which
//! never holds a secret, runs it on ciphertexts.
//!
//! ```
//! use he_core::{Backend, Chain, Context, Parameters, Plain, Result, SecretKey};
//!
//! /// Each slot times its right-hand neighbour.
//! fn circuit<B: Backend>(backend: &B, x: &B::Ciphertext) -> Result<B::Ciphertext> {
//!     backend.multiply(x, &backend.rotate(x, 1)?)
//! }
//!
//! let chain = Chain::new(8192, 1, 40, 8)?;
//! let dry = Plain::dry(chain.clone());
//! circuit(&dry, &dry.encrypt(&[])?)?;
//!
//! let secret = SecretKey::generate(&Context::new(Parameters::new(chain, &dry.usage())?)?);
//! let x = secret.public_key().encrypt(&[1.5, 2.0, 3.0])?;
//! let y = secret.decrypt(&circuit(&secret.evaluator(), &x)?)?;
//! assert!((y[0] - 3.0).abs() < 1e-4 && (y[1] - 6.0).abs() < 1e-4);
//! # Ok::<(), he_core::Error>(())
//! ```

mod backend;
mod chain;
pub mod circuits;
mod ckks;
mod cost;
mod cubic;
mod error;
mod parameters;
mod plain;
pub mod revolver;
mod ring;
mod scalars;
mod spin;
mod usage;

pub use backend::{Backend, Leveled, Pairs};
pub use chain::{Chain, SECURE_MODULUS_BITS};
pub use circuits::bootstrap::{BootstrapKey, BootstrapParameters, Bootstrapper};
pub use ckks::{Ciphertext, Context, EvaluationKey, Evaluator, PublicKey, SecretKey};
pub use cubic::Cubing;
pub use error::{Error, Result};
pub use parameters::Parameters;
pub use plain::{Plain, Slots};
pub use ring::kernels::Simd;
pub use ring::release_memory;
#[doc(hidden)]
pub use ring::transform_totals;
pub use scalars::Scalars;
pub use spin::{Packs, Spinning, SpunTerms};
pub use usage::Usage;
