//! The three keys, each for its own party, and what they have in common.

use crate::envelope::{Identity, Kind, Reader, Writer, checksum};
use crate::{Ciphertexts, Error, Plan, Result};
use he_core::{BootstrapKey, Context};
use rayon::prelude::*;
use std::io::{Read, Write};
use zeroize::Zeroizing;

/// What every key of one set knows: its plan and its fingerprints. Keys dereference to it.
#[derive(Clone)]
pub struct Setup {
    plan: Plan,
    identity: Identity,
    pub(super) context: Context,
}

impl Setup {
    /// The plan that the keys were made for.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// What everything made under these keys carries.
    pub fn identity(&self) -> Identity {
        self.identity
    }

    /// Each key's file begins with the plan, so that it is all that its holder needs.
    fn begin<W: Write>(&self, to: W, kind: Kind) -> Result<Writer<W>> {
        let mut writer = Writer::new(to, kind, &self.identity)?;
        writer.record(self.plan.to_json().as_bytes())?;
        Ok(writer)
    }

    fn open<R: Read>(from: R, kind: Kind) -> Result<(Self, Reader<R>)> {
        let mut reader = Reader::new(from, kind)?;
        let plan = Plan::from_json(&String::from_utf8_lossy(&reader.required()?))?;
        if plan.fingerprint() != reader.identity().plan {
            return Err(Error::Damaged("it holds another plan than its header names".into()));
        }
        let context = Context::new(plan.parameters().clone())?;
        Ok((Self { plan, identity: reader.identity(), context }, reader))
    }
}

/// Decrypts. It is wiped when dropped, and has neither `Debug` nor `Clone`.
pub struct SecretKey {
    setup: Setup,
    pub(super) key: he_core::SecretKey,
}

/// Public. It encrypts images and models.
pub struct EncryptionKey {
    setup: Setup,
    pub(super) key: he_core::PublicKey,
}

/// Public. Workers compute with them.
pub struct EvaluationKeys {
    pub(super) setup: Setup,
    pub(super) keys: Vec<he_core::EvaluationKey>,
    pub(super) bootstrap_keys: Vec<BootstrapKey>,
}

macro_rules! dereference_to_setup {
    ($($type:ty),*) => {$(
        impl std::ops::Deref for $type {
            type Target = Setup;

            fn deref(&self) -> &Setup {
                &self.setup
            }
        }
    )*};
}

dereference_to_setup!(SecretKey, EncryptionKey, EvaluationKeys, crate::Engine);

/// Draws a new set of keys for `plan`, from a generator that the operating system seeds.
pub fn generate_keys(plan: &Plan) -> Result<(SecretKey, EncryptionKey, EvaluationKeys)> {
    let context = Context::new(plan.parameters().clone())?;
    let secret = he_core::SecretKey::generate(&context);
    let (public, keys) = rayon::join(|| secret.public_key(), || secret.evaluation_keys());
    let bootstrap_keys = plan.bootstrap().map(|it| secret.bootstrap_keys(it)).transpose()?;
    let bootstrap_keys = bootstrap_keys.into_iter().flatten().collect();
    let identity = Identity { key: checksum(&[], &public.to_bytes()), plan: plan.fingerprint() };
    let setup = Setup { plan: plan.clone(), identity, context };
    Ok((
        SecretKey { setup: setup.clone(), key: secret },
        EncryptionKey { setup: setup.clone(), key: public },
        EvaluationKeys { setup, keys, bootstrap_keys },
    ))
}

impl SecretKey {
    /// Each image's raw scores, rounded above the noise, which would reveal this key.
    pub fn decrypt(&self, result: &Ciphertexts) -> Result<Vec<Vec<f64>>> {
        let scores = self.decrypt_each(result)?.into_iter();
        scores.collect::<Option<_>>().ok_or(Error::Overflow { batch: result.batch() })
    }

    /// The same, with `None` for each image whose scores cannot be trusted: it left the range of an
    /// approximated activation, or its batch overflowed.
    pub fn decrypt_each(&self, result: &Ciphertexts) -> Result<Vec<Option<Vec<f64>>>> {
        self.identity.accept(&result.setup.identity)?;
        if result.stages_done != self.plan.program().stages.len() {
            return Err(Error::Input(
                "these are not yet results; let workers finish the job".into(),
            ));
        }
        let slots = result.parts.par_iter().map(|part| self.key.decrypt(part));
        let slots = Zeroizing::new(slots.collect::<he_core::Result<Vec<_>>>()?);
        Ok(self.plan.scores(&slots, result.images()))
    }

    /// Writes it unprotected. Keeping the file private is the caller's duty.
    pub fn write_to(&self, to: impl Write) -> Result<()> {
        let mut writer = self.begin(to, Kind::SecretKey)?;
        writer.record(&self.key.to_bytes())?;
        writer.finish().map(drop)
    }

    /// Reads what [`write_to`](Self::write_to) wrote.
    pub fn read_from(from: impl Read) -> Result<Self> {
        let (setup, mut reader) = Setup::open(from, Kind::SecretKey)?;
        let key =
            he_core::SecretKey::from_bytes(&setup.context, &Zeroizing::new(reader.required()?))?;
        reader.finish().map(|()| Self { setup, key })
    }
}

impl EncryptionKey {
    /// Encrypts up to a batch of images, which lie back to back, as the batch at `index`.
    pub fn encrypt_batch(&self, index: usize, pixels: &[f32]) -> Result<Ciphertexts> {
        let images = self.plan.count_images(pixels)?;
        let inputs = self.plan.program().inputs.par_iter().enumerate();
        let parts = inputs.map(|(at, input)| {
            let slots = Zeroizing::new(self.plan.image_slots(pixels, at));
            self.key.encrypt_finely(&slots, input.level, input.scale)
        });
        let parts = parts.collect::<he_core::Result<_>>()?;
        Ok(Ciphertexts {
            setup: self.setup.clone(),
            batch: index,
            images,
            stages_done: 0,
            task: 0,
            parts,
        })
    }

    /// Writes it with its plan.
    pub fn write_to(&self, to: impl Write) -> Result<()> {
        let mut writer = self.begin(to, Kind::EncryptionKey)?;
        writer.record(&self.key.to_bytes())?;
        writer.finish().map(drop)
    }

    /// Reads what [`write_to`](Self::write_to) wrote.
    pub fn read_from(from: impl Read) -> Result<Self> {
        let (setup, mut reader) = Setup::open(from, Kind::EncryptionKey)?;
        let bytes = reader.required()?;
        if checksum(&[], &bytes) != setup.identity.key {
            return Err(Error::Damaged("it holds another key than its header names".into()));
        }
        let key = he_core::PublicKey::from_bytes(&setup.context, &bytes)?;
        reader.finish().map(|()| Self { setup, key })
    }
}

impl EvaluationKeys {
    /// Writes them with their plan.
    pub fn write_to(&self, to: impl Write) -> Result<()> {
        let mut writer = self.begin(to, Kind::EvaluationKeys)?;
        self.keys.iter().try_for_each(|key| writer.record(&key.to_bytes(&self.context)?))?;
        self.bootstrap_keys.iter().try_for_each(|key| writer.record(&key.to_bytes()))?;
        writer.finish().map(drop)
    }

    /// Reads what [`write_to`](Self::write_to) wrote, unless a worker would not fit in memory.
    pub fn read_from(from: impl Read) -> Result<Self> {
        let (setup, mut reader) = Setup::open(from, Kind::EvaluationKeys)?;
        setup.plan.check_memory(1)?;
        let keys = (0..setup.plan.parameters().key_count()).map(|index| {
            Ok(he_core::EvaluationKey::from_bytes(&setup.context, index, &reader.required()?)?)
        });
        let keys = keys.collect::<Result<_>>()?;
        let mut bootstrap_keys = Vec::new();
        if let Some(parameters) = setup.plan.bootstrap() {
            for index in 0..parameters.key_count() {
                bootstrap_keys.push(BootstrapKey::from_bytes(
                    parameters,
                    index,
                    &reader.required()?,
                )?);
            }
        }
        reader.finish().map(|()| Self { setup, keys, bootstrap_keys })
    }
}
