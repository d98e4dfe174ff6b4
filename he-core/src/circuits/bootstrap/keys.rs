//! The keys of a bootstrap, made and stored one at a time.

use super::fourier::Direction;
use super::layout::Layout;
use super::roles::{Owner, Role};
use super::{BootstrapParameters, DIMENSION, SLOTS, SPARSE_WEIGHT};
use crate::ckks::Encoder;
use crate::ckks::standard::{Secret, StandardRing};
use crate::ring::Form;
use crate::{Context, Error, Result, SecretKey, Simd};

/// One public key of a bootstrap, in its stored form, of at most about 40 MB.
pub struct BootstrapKey {
    pub(super) index: usize,
    pub(super) set: Set,
    pub(super) bytes: Vec<u8>,
}

/// A random number that the keys of one call share.
pub(super) type Set = [u8; 16];

impl BootstrapKey {
    /// The number of its set, its seed and its bit-packed residues. There is no checksum or version here: whoever stores
    /// the bytes adds them.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&self.set[..], &self.bytes].concat()
    }

    /// Reads the key that stands at `index` in the order of [`SecretKey::bootstrap_keys`].
    /// [`Bootstrapper::new`](super::Bootstrapper::new) checks its residues.
    pub fn from_bytes(
        parameters: &BootstrapParameters,
        index: usize,
        bytes: &[u8],
    ) -> Result<Self> {
        let layout = parameters.layout()?;
        let roles = layout.roles();
        if index >= parameters.key_count() {
            return Err(Error::Malformed("there are too many bootstrap keys".into()));
        }
        let fits = |rest: &[u8]| {
            roles.get(index).is_none_or(|role| role.stored_bytes(&layout) == rest.len())
        };
        match bytes.split_first_chunk() {
            Some((&set, rest)) if fits(rest) => Ok(Self { index, set, bytes: rest.to_vec() }),
            _ => Err(Error::Malformed(
                "a bootstrap key's length does not suit the parameters".into(),
            )),
        }
    }
}

impl std::fmt::Debug for BootstrapKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("BootstrapKey").field(&self.index).finish()
    }
}

/// The tables of a bootstrap whose parameters have been checked.
pub(super) struct Rings {
    pub layout: Layout,
    pub low: StandardRing,
    pub high: StandardRing,
    pub reduction: Context,
    pub encoder: Encoder,
}

impl Rings {
    pub fn new(context: &Context, parameters: &BootstrapParameters) -> Result<Self> {
        parameters.validate(context.parameters().chain())?;
        let (layout, simd): (_, Simd) = (parameters.layout()?, context.simd());
        let [low, high] = [&layout.low, &layout.high]
            .map(|primes| StandardRing::new(DIMENSION, &primes.all, primes.first_special, simd));
        let reduction = Context::of_form(Form::Standard, parameters.reduction.clone(), simd)?;
        Ok(Self { layout, low: low?, high: high?, reduction, encoder: Encoder::new(SLOTS) })
    }

    pub fn of(&self, role: &Role) -> &StandardRing {
        if role.is_after_raise { &self.high } else { &self.low }
    }

    fn new_key(&self, role: &Role, from: &Secret, to: &Secret) -> Vec<u8> {
        let (ring, raising) = (self.of(role), &self.layout.raising);
        let Some(steps) = role.diagonal else {
            // The substitution comes after the switch, and turns the hiding secret into `to`.
            return ring.new_key(role.split, from, None, &to.before(role.power));
        };
        let entries = raising.window.diagonal(Direction::ToSlots, steps);
        let diagonal = self.encoder.encode_complex(&entries, raising.scale);
        ring.new_key(role.split, &from.substituted(role.power), Some(&diagonal), to)
    }
}

impl SecretKey {
    /// New keys for a bootstrap, each made when it is asked for. They only work together, and a
    /// mix of those of two calls is refused.
    ///
    /// The iterator holds two more secrets, and wipes them when it is dropped. Nothing needs them
    /// again.
    pub fn bootstrap_keys(
        &self,
        parameters: &BootstrapParameters,
    ) -> Result<impl Iterator<Item = BootstrapKey> + Send + use<>> {
        let rings = Rings::new(self.context(), parameters)?;
        let (roles, dense_key) = (rings.layout.roles(), Self::generate(&rings.reduction));
        let (own, dense) = (Secret::of_real(self), Secret::of(&dense_key));
        let (sparse, set) = (Secret::sparse(DIMENSION, SPARSE_WEIGHT), rand::random());
        Ok((0..parameters.key_count()).map_while(move |index| {
            let secret = |owner| match owner {
                Owner::Chain => &own,
                Owner::Sparse => &sparse,
                Owner::Dense => &dense,
            };
            let bytes = match roles.get(index) {
                Some(role) => rings.new_key(role, secret(role.from), secret(role.to)),
                // The index is listed and the context is the key's own, so neither step fails.
                None => {
                    let key = dense_key.evaluation_key(index - roles.len()).ok()?;
                    key.to_bytes(&rings.reduction).ok()?
                }
            };
            Some(BootstrapKey { index, set, bytes })
        }))
    }
}
