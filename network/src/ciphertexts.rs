//! What passes between the parties: the encrypted model, and a batch at each of its stages.

use crate::envelope::{self, HEADER_BYTES, Kind, Reader, Writer};
use crate::revolver::Pack;
use crate::{Error, Result, Setup};
use he_core::{Ciphertext, Leveled};
use std::io::{Read, Write};

/// A model's weights under encryption, packed as a revolver.
pub struct EncryptedModel {
    pub(crate) setup: Setup,
    pub(crate) packs: Vec<Ciphertext>,
}

impl EncryptedModel {
    /// Writes a record for each pack.
    pub fn write_to(&self, to: impl Write) -> Result<()> {
        let mut writer = Writer::new(to, Kind::Model, &self.setup.identity())?;
        self.packs
            .iter()
            .try_for_each(|pack| writer.record(&pack.to_bytes(&self.setup.context)?))?;
        writer.finish().map(drop)
    }

    /// Reads what [`write_to`](Self::write_to) wrote under the same `keys`.
    pub fn read_from(from: impl Read, keys: &Setup) -> Result<Self> {
        let mut reader = Reader::new(from, Kind::Model)?;
        keys.identity().accept(&reader.identity())?;
        let packs = keys.plan().trace().packs.iter().map(|pack| {
            keys.ciphertext_at(
                &reader.required()?,
                (pack.level(), Pack::scale(keys.plan().chain())),
            )
        });
        let packs = packs.collect::<Result<_>>()?;
        reader.finish().map(|()| Self { setup: keys.clone(), packs })
    }
}

/// An encrypted batch, the output of one of its tasks, or its result. Clones share their memory.
#[derive(Clone)]
pub struct Ciphertexts {
    pub(crate) setup: Setup,
    pub(crate) batch: usize,
    pub(crate) images: usize,
    pub(crate) stages_done: usize,
    /// Of the last stage done.
    pub(crate) task: usize,
    pub(crate) parts: Vec<Ciphertext>,
}

impl Ciphertexts {
    /// The batch's index, from zero.
    pub fn batch(&self) -> usize {
        self.batch
    }

    /// How many of its rows hold an image.
    pub fn images(&self) -> usize {
        self.images
    }

    /// A header and bit-packed residues. The residues have no checksum here: an envelope's record
    /// or the queue adds one.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let mut bytes = envelope::header(Kind::Ciphertexts, &self.setup.identity());
        for field in [self.batch, self.images, self.stages_done, self.task] {
            bytes.extend((field as u64).to_le_bytes());
        }
        for part in &self.parts {
            bytes.extend_from_slice(&part.to_bytes(&self.setup.context)?);
        }
        Ok(bytes)
    }
}

impl std::fmt::Debug for Ciphertexts {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Ciphertexts of batch {} after {} stages", self.batch, self.stages_done)
    }
}

impl Setup {
    /// Reads what [`Ciphertexts::to_bytes`] wrote under these keys.
    pub fn ciphertexts(&self, bytes: &[u8]) -> Result<Ciphertexts> {
        self.identity().accept(&envelope::parse_header(bytes, Kind::Ciphertexts)?)?;
        let (fields, rest) =
            bytes[HEADER_BYTES..].split_first_chunk::<32>().ok_or(Error::Truncated)?;
        let fields = fields.as_chunks().0;
        let [batch, images, stages_done, task] =
            [0, 1, 2, 3].map(|at| u64::from_le_bytes(fields[at]) as usize);
        let plan = self.plan();
        let count = if stages_done == 0 { plan.input().channels } else { 1 };
        let standing = plan.trace().standings.get(stages_done);
        let standing =
            standing.filter(|_| (1..=plan.batch_size()).contains(&images) && rest.len() >= count);
        let standing =
            standing.ok_or_else(|| Error::Damaged("its sizes are not the plan's".into()))?;
        let parts = rest.chunks(rest.len() / count).map(|part| self.ciphertext_at(part, *standing));
        Ok(Ciphertexts {
            setup: self.clone(),
            batch,
            images,
            stages_done,
            task,
            parts: parts.collect::<Result<_>>()?,
        })
    }

    fn ciphertext_at(&self, bytes: &[u8], (level, scale): (usize, f64)) -> Result<Ciphertext> {
        let ciphertext = Ciphertext::from_bytes(&self.context, bytes)?;
        if ciphertext.level() != level || (ciphertext.scale() / scale - 1.0).abs() > 1e-12 {
            return Err(Error::Damaged("a ciphertext's level or scale is not the plan's".into()));
        }
        Ok(ciphertext)
    }
}
