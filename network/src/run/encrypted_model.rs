//! A model's weights under encryption. Those that would not fit in memory stay in a file.

use super::records::{Place, Records};
use crate::envelope::{Kind, Reader, Writer};
use crate::plan::{Code, Secrets};
use crate::program::Constant;
use crate::{EncryptionKey, Error, Model, PreparedModel, Result, Setup};
use he_core::Ciphertext;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::path::Path;
use volley_model::blueprint::{StepWeights, Weights};
use zeroize::Zeroizing;

/// A model's weights, biases and coefficients under encryption.
pub struct EncryptedModel {
    pub(super) setup: Setup,
    /// By the numbers that the plan gives them.
    ciphertexts: BTreeMap<usize, Kept>,
    records: Records,
    /// Only where the plan declares the weights public.
    pub(super) public: Option<Weights>,
}

enum Kept {
    InMemory(Ciphertext),
    InFile(Place),
}

impl EncryptionKey {
    /// Encrypts every weight, bias and activation coefficient of the model that the plan is for.
    pub fn encrypt_model(&self, model: &Model) -> Result<EncryptedModel> {
        self.encrypt_prepared(&self.plan().prepare(model, None)?)
    }

    /// The same for a model that may have needed calibration.
    pub fn encrypt_prepared(&self, model: &PreparedModel) -> Result<EncryptedModel> {
        let (plan, records) = (self.plan(), Records::default());
        let ciphertexts =
            plan.stored_model().into_par_iter().map(|(number, Constant { level, scale, .. })| {
                let values = Zeroizing::new(plan.model_slots(model, number)?);
                let ciphertext = match plan.code() {
                    Code::Compiled(compiled) if compiled.needs_precision(number) => {
                        self.key.encrypt_finely(&values, level, scale)?
                    }
                    _ => self.key.encrypt_at(&values, level, scale)?,
                };
                Ok(match self.keeps_in_memory(number) {
                    true => (number, Kept::InMemory(ciphertext)),
                    false => (
                        number,
                        Kept::InFile(records.append(&ciphertext.to_bytes(&self.context)?)?),
                    ),
                })
            });
        let ciphertexts = ciphertexts.collect::<Result<_>>()?;
        let public = match plan.secrets(model)? {
            Secrets::Fitted(fitted) if plan.has_public_weights() => {
                let without_coefficients =
                    |step: &StepWeights| StepWeights { coefficients: Vec::new(), ..step.clone() };
                Some(Weights(fitted.weights.0.iter().map(without_coefficients).collect()))
            }
            _ => None,
        };
        Ok(EncryptedModel { setup: Setup::clone(self), ciphertexts, records, public })
    }
}

impl Setup {
    /// A pack of version 1 is no constant yet, and all of them are unpacked at once.
    fn keeps_in_memory(&self, number: usize) -> bool {
        matches!(self.plan().code(), Code::Version1(_)) || self.plan().is_resident(number)
    }
}

impl EncryptedModel {
    /// Writes a record for each ciphertext, and one more for the weights if they are public.
    pub fn write_to(&self, to: impl Write) -> Result<()> {
        let mut writer = Writer::new(to, Kind::Model, &self.setup.identity())?;
        for kept in self.ciphertexts.values() {
            writer.record(&match kept {
                Kept::InMemory(ciphertext) => ciphertext.to_bytes(&self.setup.context)?,
                Kept::InFile(place) => self.records.read(*place)?,
            })?;
        }
        if let Some(Weights(steps)) = &self.public {
            let values = steps.iter().flat_map(|step| step.weights.iter().chain(&step.bias));
            writer.record(&values.flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())?;
        }
        writer.finish().map(drop)
    }

    /// Reads what [`write_to`](Self::write_to) wrote under the same `keys`. What does not fit in
    /// memory is copied to a temporary file.
    pub fn read_from(from: impl Read, keys: &Setup) -> Result<Self> {
        Self::read(from, keys, Records::default(), |records, _, bytes| records.append(bytes))
    }

    /// The same, but what does not fit in memory is read from this file for each batch. The file
    /// must not be changed meanwhile.
    pub fn open(path: &Path, keys: &Setup) -> Result<Self> {
        let file = File::open(path)?;
        if !file.metadata()?.is_file() {
            return Self::read_from(BufReader::new(file), keys);
        }
        let records = Records::in_file(file.try_clone()?);
        Self::read(BufReader::new(file), keys, records, |_, start, bytes| {
            Ok(Place { start, length: bytes.len() })
        })
    }

    fn read(
        from: impl Read,
        keys: &Setup,
        records: Records,
        keep: impl Fn(&Records, u64, &[u8]) -> Result<Place>,
    ) -> Result<Self> {
        let mut reader = Reader::new(from, Kind::Model)?;
        keys.identity().accept(&reader.identity())?;
        let mut ciphertexts = BTreeMap::new();
        for (number, constant) in keys.plan().stored_model() {
            let (start, bytes) = (reader.next_record_at(), reader.required()?);
            let kept = match keys.keeps_in_memory(number) {
                true => {
                    Kept::InMemory(keys.ciphertext_at(&bytes, constant.level, constant.scale)?)
                }
                false => Kept::InFile(keep(&records, start, &bytes)?),
            };
            ciphertexts.insert(number, kept);
        }
        let public = match keys.plan().code() {
            Code::Compiled(compiled) if compiled.design.has_public_weights => {
                Some(public_weights(&reader.required()?, &compiled.design.public_counts())?)
            }
            _ => None,
        };
        reader.finish().map(|()| Self { setup: keys.clone(), ciphertexts, records, public })
    }

    pub(super) fn ciphertext(&self, number: usize, constant: Constant) -> Result<Ciphertext> {
        match &self.ciphertexts[&number] {
            Kept::InMemory(ciphertext) => Ok(ciphertext.clone()),
            Kept::InFile(place) => self.setup.ciphertext_at(
                &self.records.read(*place)?,
                constant.level,
                constant.scale,
            ),
        }
    }

    /// Replaces the packs of version 1 by what `unpack` makes of them.
    pub(super) fn unpack(
        &mut self,
        unpack: impl FnOnce(Vec<Ciphertext>) -> Result<Vec<Ciphertext>>,
    ) -> Result<()> {
        let stored = self.setup.plan().stored_model().into_iter();
        let packs = stored
            .map(|(number, constant)| self.ciphertext(number, constant))
            .collect::<Result<_>>()?;
        self.ciphertexts.clear();
        self.ciphertexts = unpack(packs)?.into_iter().map(Kept::InMemory).enumerate().collect();
        Ok(())
    }
}

/// `counts` has the number of weights and of biases in each step.
fn public_weights(bytes: &[u8], counts: &[[usize; 2]]) -> Result<Weights> {
    if bytes.len() != counts.iter().flatten().sum::<usize>() * size_of::<f64>() {
        return Err(Error::Damaged("its public weights are not the plan's".into()));
    }
    let mut values = bytes.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes));
    let steps = counts.iter().map(|counts| {
        let [weights, bias] = counts.map(|count| values.by_ref().take(count).collect());
        StepWeights { weights, bias, coefficients: Vec::new() }
    });
    Ok(Weights(steps.collect()))
}
