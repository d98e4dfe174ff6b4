//! A program on plain slots: exactly, or with the noise that encryption would add.

use super::{Interpreter, Loaded, Program};
use crate::{Error, Result};
use he_core::{Backend, BootstrapParameters, Plain};
use std::sync::{Arc, OnceLock};

/// Constants are kept from batch to batch up to this size in all, and beyond it made again.
const KEPT_BYTES: usize = 1 << 30;

/// The slots of a constant or an input, and its noise in units of that of one rescaling.
type PlainSlots<'a> = &'a (dyn Fn(usize) -> (Vec<f64>, f64) + Sync);

pub(crate) struct Rehearsal {
    plain: Plain,
    kept: Vec<OnceLock<Loaded<Plain>>>,
}

impl Rehearsal {
    /// For one batch.
    pub fn once(plain: Plain) -> Self {
        Self { plain, kept: Vec::new() }
    }

    /// For many batches of one program with the same constants.
    pub fn repeated(plain: Plain) -> Self {
        let kept = KEPT_BYTES / (plain.chain().slots() * size_of::<f64>());
        Self { plain, kept: (0..kept).map(|_| OnceLock::new()).collect() }
    }

    /// The slots of each ciphertext of the result. `images` gives those of each input.
    pub fn run(
        &self,
        program: &Program,
        bootstrap: Option<&BootstrapParameters>,
        constants: PlainSlots<'_>,
        images: PlainSlots<'_>,
    ) -> Result<Vec<Vec<f64>>> {
        let plain = &self.plain;
        let load = |index: usize| {
            let place = self.kept.get(index);
            if let Some(kept) = place.and_then(OnceLock::get) {
                return Ok(kept.clone());
            }
            let (constant, (values, noise)) = (program.constants[index], constants(index));
            let loaded = match constant.is_encrypted {
                true => Loaded::Encrypted(plain.encrypt_at(
                    &values,
                    constant.level,
                    constant.scale,
                    noise,
                )?),
                false => {
                    Loaded::Public(Arc::new(plain.mask(&values, constant.level, constant.scale)?))
                }
            };
            Ok(place.map_or_else(
                || loaded.clone(),
                |place| place.get_or_init(|| loaded.clone()).clone(),
            ))
        };
        let inputs = program.inputs.iter().enumerate().map(|(index, input)| {
            let (values, noise) = images(index);
            plain.encrypt_at(&values, input.level, input.scale, noise)
        });
        let interpreter = Interpreter {
            program,
            backend: plain,
            load: &load,
            bootstrap: &|pair| {
                Ok(bootstrap.ok_or_else(Error::no_bootstrap)?.simulate(plain, pair)?)
            },
            begin_layer: &|_| (),
        };
        let results = interpreter.batch(inputs.collect::<he_core::Result<_>>()?)?;
        Ok(results.iter().map(|slots| slots.values().to_vec()).collect())
    }
}
