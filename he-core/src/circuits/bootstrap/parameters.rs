//! What the keys of a bootstrap are made from, held to 128-bit security.

use super::layout::{CIRCUIT, Layout};
use super::reduction;
use crate::{Chain, Error, Parameters, Plain, Result, Usage};
use serde::{Deserialize, Serialize};

/// Everything public that a bootstrap's keys are made from.
///
/// The figures that its methods give are zero for parameters that do not [`validate`](Self::validate).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct BootstrapParameters {
    circuit: u32,
    pub(super) chain: Chain,
    /// The keys of the sine.
    pub(super) reduction: Parameters,
}

impl BootstrapParameters {
    /// The parameters for a chain from [`Chain::bootstrappable`].
    pub fn new(chain: &Chain) -> Result<Self> {
        let layout = Layout::new(chain)?;
        let reduction = Parameters::new(layout.reduction.clone(), &sine_usage(&layout)?)?;
        let parameters = Self { circuit: CIRCUIT, chain: chain.clone(), reduction };
        parameters.validate(chain)?;
        Ok(parameters)
    }

    /// Checks parameters that were read, not built: that they are those of `chain`, and that every
    /// key's modulus is within the bound of the secret that hides it. Whatever makes or uses keys
    /// checks this too.
    pub fn validate(&self, chain: &Chain) -> Result<()> {
        if self.chain != *chain {
            return Err(Error::Parameters("the bootstrap was made for another chain".into()));
        }
        let layout = self.layout()?;
        if *self.reduction.chain() != layout.reduction {
            return Err(Error::Parameters("the bootstrap's primes do not fit the chain".into()));
        }
        self.reduction.validate()?;
        self.reduction.covers(&sine_usage(&layout)?)?;
        layout.roles().iter().try_for_each(|role| role.check(&layout))
    }

    /// The size in bits of the largest modulus of any key, special primes included.
    pub fn log_qp(&self) -> u32 {
        self.figure(|layout| {
            let each = layout.roles().into_iter().map(|role| role.modulus_bits(layout));
            each.fold(self.reduction.log_qp(), u32::max)
        })
    }

    /// The number of keys.
    pub fn key_count(&self) -> usize {
        self.figure(|layout| layout.roles().len() + self.reduction.key_count())
    }

    pub(super) fn layout(&self) -> Result<Layout> {
        if self.circuit != CIRCUIT {
            return Err(Error::Parameters(format!(
                "bootstrap circuit {} is from a later release; upgrade, or make new keys",
                self.circuit
            )));
        }
        Layout::new(&self.chain)
    }

    pub(super) fn figure<T: Default>(&self, of: impl FnOnce(&Layout) -> T) -> T {
        let layout = self.layout().ok().filter(|_| self.reduction.validate().is_ok());
        layout.map(|layout| of(&layout)).unwrap_or_default()
    }
}

/// A dry run of one sine.
pub(super) fn sine_usage(layout: &Layout) -> Result<Usage> {
    let dry = Plain::dry(layout.reduction.clone());
    reduction::sine(&dry, &dry.encrypt(&[])?, layout.sine_scale)?;
    Ok(dry.usage())
}
