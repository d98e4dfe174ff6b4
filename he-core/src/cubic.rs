//! A cubic in one step.
//!
//! Two products in a row would each be switched and rescaled. Multiplied out first, the cubic has
//! four parts, under `1, s, s^2, s^3`. The last two are switched together, and one division takes
//! off both levels. That division also shrinks the keys' noise, so the digits can be larger.

use crate::backend::Metadata;
use crate::{Backend, Chain, Result};

/// A back end that evaluates a cubic without finishing its square.
pub trait Cubing: Backend {
    /// `y^3 + quadratic y^2 + linear y`, two levels down. `quadratic` has the scale of `y`, and
    /// `linear` its square.
    fn cubic(
        &self,
        y: &Self::Ciphertext,
        quadratic: &Self::Ciphertext,
        linear: &Self::Ciphertext,
    ) -> Result<Self::Ciphertext>;
}

/// Checks the operands of `cubic`. Gives the level that it works at, and its result.
pub(crate) fn cubic_metadata(
    chain: &Chain,
    [y, quadratic, linear]: [Metadata; 3],
) -> Result<(usize, Metadata)> {
    let square = Metadata::of_sum([Metadata::of_sum([y, quadratic])?.times(y), linear])?;
    Ok((square.level, square.times(y).rescaled(chain)?.rescaled(chain)?))
}
