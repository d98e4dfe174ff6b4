//! Keys and their plain stand-ins, and the choice of parameters for a circuit.

use super::{Error, Result};
use crate::{
    Chain, Ciphertext, Context, Parameters, Plain, PublicKey, SECURE_MODULUS_BITS, SecretKey, Slots,
};

const SCALE_BITS: u32 = 45;
/// All that two base primes leave above the scale.
pub(super) const HEADROOM_BITS: u32 = 54;

/// What makes ciphertexts: a [`PublicKey`], or [`Plain`] for its own slots.
pub trait Encrypt: Sync {
    /// What it makes.
    type Ciphertext: Send;

    /// One ciphertext that holds `slots`.
    fn encrypt_slots(&self, slots: &[f64]) -> crate::Result<Self::Ciphertext>;
}

/// What reads ciphertexts of type `C`: a [`SecretKey`], or [`Plain`] for its own slots.
pub trait Decrypt<C>: Sync {
    /// All slots of `ciphertext`.
    fn decrypt_slots(&self, ciphertext: &C) -> crate::Result<Vec<f64>>;
}

impl Encrypt for PublicKey {
    type Ciphertext = Ciphertext;

    fn encrypt_slots(&self, slots: &[f64]) -> crate::Result<Ciphertext> {
        self.encrypt(slots)
    }
}

impl Encrypt for Plain {
    type Ciphertext = Slots;

    fn encrypt_slots(&self, slots: &[f64]) -> crate::Result<Slots> {
        self.encrypt(slots)
    }
}

impl Decrypt<Ciphertext> for SecretKey {
    fn decrypt_slots(&self, ciphertext: &Ciphertext) -> crate::Result<Vec<f64>> {
        self.decrypt(ciphertext)
    }
}

impl Decrypt<Slots> for Plain {
    fn decrypt_slots(&self, ciphertext: &Slots) -> crate::Result<Vec<f64>> {
        Ok(ciphertext.values().to_vec())
    }
}

/// The smallest ring, the fewest levels and exactly the keys with which `circuit` runs at 128-bit
/// security.
///
/// `circuit` is called several times, on a [`Plain`] back end that computes no values and also
/// stands in for the public key. The keys depend on shapes alone. The scale is 2^45, so a fresh
/// value is off by about 1e-8, and no value on the way may reach 2^54.
///
/// ```
/// use he_core::revolver::{Encrypt, Layout, Matrix, Packed, Result, context_for};
/// use he_core::{Backend, SecretKey};
///
/// fn row_sums<B: Backend>(
///     backend: &B,
///     key: &impl Encrypt<Ciphertext = B::Ciphertext>,
/// ) -> Result<Packed<B::Ciphertext>> {
///     let z = Matrix::from_rows(&[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])?;
///     let layout = Layout::new(backend.chain().slots(), 2, 3)?;
///     Packed::encrypt(key, layout, &z)?.sum_col_vec(backend)
/// }
///
/// let secret = SecretKey::generate(&context_for(|dry| row_sums(dry, dry))?);
/// let sums = row_sums(&secret.evaluator(), &secret.public_key())?.decrypt(&secret)?;
/// assert!((sums[(1, 2)] - 15.0).abs() < 1e-5);
/// # Ok::<(), he_core::revolver::Error>(())
/// ```
pub fn context_for<T>(circuit: impl Fn(&Plain) -> Result<T>) -> Result<Context> {
    let mut refusal = Error::Empty;
    for (ring_dimension, modulus_bits) in SECURE_MODULUS_BITS {
        match parameters_in(ring_dimension, modulus_bits, &circuit) {
            Ok(parameters) => return Ok(Context::new(parameters)?),
            Err(error) if needs_larger_ring(&error) => refusal = error,
            Err(error) => return Err(error),
        }
    }
    Err(refusal)
}

fn needs_larger_ring(error: &Error) -> bool {
    use crate::Error::{Insecure, Parameters};
    matches!(error, Error::TooLarge { .. } | Error::Scheme(Insecure { .. } | Parameters(_)))
}

fn parameters_in<T>(
    ring_dimension: usize,
    modulus_bits: u32,
    circuit: impl Fn(&Plain) -> Result<T>,
) -> Result<Parameters> {
    let most_levels = ((modulus_bits - HEADROOM_BITS) / SCALE_BITS - 1) as usize;
    for depth in 0..=most_levels {
        let chain = Chain::new(ring_dimension, depth, SCALE_BITS, HEADROOM_BITS)?;
        let dry = Plain::dry(chain.clone());
        match circuit(&dry) {
            Ok(_) => return Ok(Parameters::new(chain, &dry.usage())?),
            Err(Error::Scheme(crate::Error::OutOfLevels)) => {}
            Err(error) => return Err(error),
        }
    }
    Err(Error::Scheme(crate::Error::Parameters(format!(
        "the circuit is deeper than the {most_levels} levels that a secure ring of dimension \
         {ring_dimension} holds; split it"
    ))))
}

/// Encrypts the slots of `count` ciphertexts, in parallel.
pub(super) fn encrypt_each<E: Encrypt>(
    key: &E,
    count: usize,
    slots: impl Fn(usize) -> Vec<f64> + Sync,
) -> Result<Vec<E::Ciphertext>> {
    super::slots::each(0..count, |index| Ok(key.encrypt_slots(&slots(index))?))
}
