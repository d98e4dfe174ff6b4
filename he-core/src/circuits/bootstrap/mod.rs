//! Bootstrapping: gives a ciphertext its levels back, without the secret key.
//!
//! A ciphertext at level 0 decrypts to its message modulo a small number `q`. Read under a much
//! larger modulus it has levels again, but now decrypts to the message plus unknown multiples of
//! `q`. A sine, evaluated under encryption, removes them. The multiples sit in the coefficients and
//! polynomials act on slots, so Fourier transforms carry the values there and back:
//!
//! 1. Two ciphertexts of 32,768 real slots become one of 32,768 complex slots, in the standard ring
//!    of dimension 65,536, which allows twice the modulus.
//! 2. Three matrices move the slots to the coefficients, and use up the chain's base primes.
//! 3. A key switch brings it under a sparse secret, which keeps the multiples small.
//! 4. It is raised to the large modulus, under a dense secret, and four matrices move the
//!    coefficients back to the slots.
//! 5. The sine runs on the real parts and on the imaginary ones.
//! 6. The result returns to the user's secret, ring and primes.
//!
//! ```no_run
//! use he_core::{BootstrapParameters, Bootstrapper, Chain, Context, Leveled, Parameters};
//! use he_core::{SecretKey, Usage};
//!
//! let chain = Chain::bootstrappable(10, 33)?;
//! let parameters = BootstrapParameters::new(&chain)?;
//! let context = Context::new(Parameters::new(chain, &Usage::default())?)?;
//! let secret = SecretKey::generate(&context);
//! let bootstrapper = Bootstrapper::new(&context, &parameters, secret.bootstrap_keys(&parameters)?)?;
//!
//! let spent = secret.public_key().encrypt(&[0.25, -0.5])?.lowered(0);
//! assert_eq!(bootstrapper.bootstrap(&[&spent])?[0].level(), 10);
//! # Ok::<(), he_core::Error>(())
//! ```

mod bootstrapper;
mod cost;
mod fourier;
mod keys;
mod layout;
mod parameters;
mod reduction;
mod roles;
mod simulation;
#[cfg(test)]
mod tests;

use crate::chain::BOOTSTRAP_SLOTS as SLOTS;
use crate::{Chain, Error, Leveled, Result};
pub use bootstrapper::Bootstrapper;
pub use keys::BootstrapKey;
pub use parameters::BootstrapParameters;

const SLOT_BITS: u32 = SLOTS.ilog2();
/// That of the standard ring.
const DIMENSION: usize = 2 * SLOTS;
/// The coefficients of the sparse secret that are not zero.
const SPARSE_WEIGHT: usize = 32;
/// The modulus over a value of 1. The larger it is, the straighter is the sine where it matters,
/// and the more the noise counts.
const MESSAGE_RATIO: f64 = 512.0;

/// Each input's scale over the chain's.
fn scale_ratios(chain: &Chain, inputs: &[&impl Leveled]) -> Result<Vec<f64>> {
    let ratios: Vec<f64> = inputs.iter().map(|input| input.scale() / chain.scale()).collect();
    let problem = if !(1..=2).contains(&ratios.len()) {
        format!("a bootstrap takes one or two ciphertexts, not {}", ratios.len())
    } else if let Some(ratio) = ratios.iter().find(|&ratio| !(0.25..=2.0).contains(ratio)) {
        format!("a bootstrap's input has {ratio:e} times the chain's scale; bring it to 0.25 to 2")
    } else {
        return Ok(ratios);
    };
    Err(Error::Operand(problem))
}
