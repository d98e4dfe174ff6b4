//! A compiled program on plain slots. With noise, that shows how precise it would be.

use super::lower::Compiled;
use crate::probes::Probes;
use crate::program::Rehearsal;
use crate::{Error, Result};
use he_core::{BootstrapParameters, Parameters, Plain};
use volley_model::Fitted;
use volley_model::blueprint::Weights;

/// What the noise depends on.
type Keying<'a> = (&'a Parameters, Option<&'a BootstrapParameters>);

/// The largest errors on one batch of probes.
#[derive(Clone, Copy)]
pub(crate) struct Errors {
    pub score: f64,
    /// Of a slot that should hold zero.
    pub known: f64,
}

impl Compiled {
    /// The slots of the result of one batch.
    pub fn rehearse(
        &self,
        rehearsal: &Rehearsal,
        (parameters, bootstrap): Keying<'_>,
        weights: &Weights,
        pixels: &[f32],
    ) -> Result<Vec<Vec<f64>>> {
        let constants = |constant: usize| {
            let noise = parameters.fine_noise(self.program.constants[constant].level);
            (self.constant_slots(constant, Some(weights)), noise)
        };
        let noise = parameters.fine_noise(self.program.top());
        let images = |index| (self.image_slots(pixels, index), noise);
        rehearsal.run(&self.program, bootstrap, &constants, &images)
    }

    /// A large batch has more rows than there are probes, so a smaller one stands in for it.
    pub fn errors(&self, keying: Keying<'_>, fitted: &Fitted, probes: &Probes) -> Result<Errors> {
        let smaller = self.design.with_fewer_images(probes.images.len().next_power_of_two());
        match keying {
            (parameters, None) if smaller.batch.images < self.design.batch.images => {
                Self::new(smaller, parameters.chain(), None)?.own_errors(keying, fitted, probes)
            }
            _ => self.own_errors(keying, fitted, probes),
        }
    }

    /// On its own rows, which may be fewer than the ring has.
    pub(super) fn own_errors(
        &self,
        keying: Keying<'_>,
        fitted: &Fitted,
        probes: &Probes,
    ) -> Result<Errors> {
        let (plain, batch) = (Plain::noisy(keying.0.chain().clone()), self.design.batch);
        let (rehearsal, pixels) =
            (Rehearsal::once(plain.shortened(batch.slots())), probes.pixels(batch.images));
        let answers = match self.rehearse(&rehearsal, keying, &fitted.weights, &pixels) {
            // A weight came to more than a double holds.
            Err(Error::Scheme(he_core::Error::Operand(_))) => {
                return Ok(Errors { score: f64::INFINITY, known: f64::INFINITY });
            }
            slots => self.answers(&slots?),
        };
        let known = answers.iter().map(|answer| answer.known).fold(0.0, f64::max);
        let score =
            probes.error(answers.into_iter().map(|answer| fitted.epilogue.apply(answer.scores)));
        Ok(Errors { score, known })
    }
}
