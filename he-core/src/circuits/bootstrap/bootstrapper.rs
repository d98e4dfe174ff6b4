//! The bootstrap on ciphertexts. Nothing here can reach a secret key.

use super::fourier::{Direction, reversed};
use super::keys::{Rings, Set};
use super::layout::{RAISED_FROM, Stage, slot_scale};
use super::{BootstrapKey, BootstrapParameters, SLOTS, reduction, scale_ratios};
use crate::ckks::standard::{Exit, Limbs, Matrix, StandardRing, SwitchingKey};
use crate::{Ciphertext, Context, Error, EvaluationKey, Evaluator, Result};
use rayon::prelude::*;
use rustfft::num_complex::Complex64;

/// Gives ciphertexts their levels back, with public keys, on all of rayon's threads.
pub struct Bootstrapper {
    context: Context,
    rings: Rings,
    set: Set,
    /// In the order of their use.
    keys: Vec<SwitchingKey>,
    to_coefficients: Vec<Matrix>,
    to_slots: Vec<Matrix>,
    evaluator: Evaluator,
    exit: Exit,
}

impl Bootstrapper {
    /// Takes all keys of one call of [`SecretKey::bootstrap_keys`](crate::SecretKey::bootstrap_keys),
    /// in order. Each is unpacked and dropped before the next is taken.
    pub fn new(
        context: &Context,
        parameters: &BootstrapParameters,
        keys: impl IntoIterator<Item = BootstrapKey>,
    ) -> Result<Self> {
        let rings = Rings::new(context, parameters)?;
        let (layout, roles) = (&rings.layout, rings.layout.roles());
        let unlisted = || Error::Operand("these are not the keys that the bootstrap lists".into());
        let (mut switching, mut relinearizing) = (Vec::new(), Vec::new());
        let mut first_set = None;
        for (index, BootstrapKey { index: own_index, set, bytes }) in keys.into_iter().enumerate() {
            if *first_set.get_or_insert(set) != set {
                let problem = "these bootstrap keys were not made together; make them all again";
                return Err(Error::Operand(problem.into()));
            }
            match roles.get(index) {
                _ if index != own_index => return Err(unlisted()),
                Some(role) => {
                    switching.push(rings.of(role).read_key(role.split, role.power, &bytes)?)
                }
                None => relinearizing.push(EvaluationKey::from_bytes(
                    &rings.reduction,
                    index - roles.len(),
                    &bytes,
                )?),
            }
        }
        if switching.len() + relinearizing.len() != parameters.key_count() {
            return Err(unlisted());
        }
        Ok(Self {
            context: context.clone(),
            set: first_set.unwrap_or_default(),
            keys: switching,
            to_coefficients: matrices(
                &rings.low,
                &layout.to_coefficients,
                Direction::ToCoefficients,
            ),
            to_slots: matrices(&rings.high, &layout.to_slots, Direction::ToSlots),
            evaluator: Evaluator::new(&rings.reduction, relinearizing)?,
            exit: Exit::new(context, &layout.high.all[..layout.returning.limbs])?,
            rings,
        })
    }

    /// Its keys, each packed again when it is asked for.
    pub fn keys(&self) -> impl Iterator<Item = BootstrapKey> {
        let roles = self.rings.layout.roles().into_iter().zip(&self.keys);
        let switching = roles.map(|(role, key)| self.rings.of(&role).write_key(key));
        // They were read under this very context, so none is refused.
        let relinearizing =
            self.evaluator.keys().iter().flat_map(|key| key.to_bytes(&self.rings.reduction));
        switching.chain(relinearizing).enumerate().map(|(index, bytes)| BootstrapKey {
            index,
            set: self.set,
            bytes,
        })
    }

    /// One or two ciphertexts again, at the top of the chain and at its scale. Two cost little more
    /// than one.
    ///
    /// They may be at any level, with a scale from a quarter of the chain's to twice it. Their values
    /// should lie from -1 to 1: the error of a larger one grows with its cube.
    pub fn bootstrap(&self, inputs: &[&Ciphertext]) -> Result<Vec<Ciphertext>> {
        let Rings { layout, low, high, reduction, .. } = &self.rings;
        let ratios = scale_ratios(self.context.parameters().chain(), inputs)?;
        let mut keys = Keys(&self.keys);

        let mut x = low.enter(&self.context, inputs)?;
        for (matrix, stage) in self.to_coefficients.iter().zip(&layout.to_coefficients) {
            x = matrix.apply(low, &x, keys.of(stage), stage.rescales);
        }
        while x.len() > 1 {
            x = low.rescale(&x);
        }
        let [body, mut mask] = low.fractions(&low.switch(&x, keys.one()));

        mask.iter_mut().for_each(|fraction| *fraction = (*fraction * RAISED_FROM).round());
        x = high.raise(&mask, keys.take(layout.raising.steps.diagonals()));
        for (matrix, stage) in self.to_slots.iter().zip(&layout.to_slots) {
            x = matrix.apply(high, &x, keys.of(stage), stage.rescales);
        }
        self.add_body(&mut x, &body);

        let parts = high.separate(&x, keys.one(), reduction, inputs.len());
        drop(x);
        let sines = parts.into_par_iter().zip(ratios).map(|(part, ratio)| {
            reduction::sine(&self.evaluator, &part, layout.sine_scale / ratio)
        });
        let united = high.unite(&sines.collect::<Result<Vec<_>>>()?);
        Ok(self.exit.leave(
            high,
            &high.switch(&united, keys.one()),
            layout.exit_factor,
            inputs.len(),
        ))
    }

    /// The body is public, so its coefficients go to their slots in the clear.
    fn add_body(&self, x: &mut Limbs, body: &[f64]) {
        let shifted = |index: usize| body[index] + reduction::SHIFT;
        let slots =
            (0..SLOTS).map(reversed).map(|j| Complex64::new(shifted(j), shifted(j + SLOTS)));
        let scale = slot_scale(&self.rings.layout.reduction);
        let plain = self.rings.encoder.encode_complex(&slots.collect::<Vec<_>>(), scale);
        self.rings.high.add_plain(x, &plain);
    }
}

/// The keys that a bootstrap has yet to use.
struct Keys<'a>(&'a [SwitchingKey]);

impl<'a> Keys<'a> {
    fn take(&mut self, count: usize) -> &'a [SwitchingKey] {
        let taken;
        (taken, self.0) = self.0.split_at(count);
        taken
    }

    fn one(&mut self) -> &'a SwitchingKey {
        &self.take(1)[0]
    }

    fn of(&mut self, stage: &Stage) -> &'a [SwitchingKey] {
        self.take(stage.steps.rotations().count())
    }
}

fn matrices(ring: &StandardRing, stages: &[Stage], direction: Direction) -> Vec<Matrix> {
    let each = stages.iter().map(|Stage { window, steps, split, scale, .. }| {
        let diagonal = |steps| window.diagonal(direction, steps);
        Matrix::new(ring, (steps.clone(), *split), (window.period(), *scale), diagonal)
    });
    each.collect()
}
