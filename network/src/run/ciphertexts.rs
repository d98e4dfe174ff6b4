//! A batch at each of its stages, as it passes between the parties.

use crate::envelope::{self, HEADER_BYTES, Kind};
use crate::{Error, Result, Setup};
use he_core::{Ciphertext, Leveled};
use rayon::prelude::*;

/// Before its residues, a stored ciphertext has its level and its scale.
const LEVEL_AND_SCALE_BYTES: usize = 12;

/// An encrypted batch, the output of one of its tasks, or its result. Clones share their memory.
#[derive(Clone)]
pub struct Ciphertexts {
    pub(super) setup: Setup,
    pub(super) batch: usize,
    pub(super) images: usize,
    pub(super) stages_done: usize,
    /// Of the last stage done.
    pub(super) task: usize,
    pub(super) parts: Vec<Ciphertext>,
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
        let (plan, mut rest) = (self.plan(), rest);
        let misfit = || Error::Damaged("its sizes are not the plan's".into());
        let expected = plan.program().handed_on(stages_done, task).ok_or_else(misfit)?;
        let pieces = expected.iter().map(|it| {
            rest.split_off(..LEVEL_AND_SCALE_BYTES + plan.chain().stored_bytes(it.level))
        });
        let pieces: Vec<_> = pieces.collect::<Option<_>>().ok_or_else(misfit)?;
        if !rest.is_empty() || !(1..=plan.batch_size()).contains(&images) {
            return Err(misfit());
        }
        let parts = pieces
            .into_par_iter()
            .zip(expected)
            .map(|(piece, it)| self.ciphertext_at(piece, it.level, it.scale));
        let parts = parts.collect::<Result<_>>()?;
        Ok(Ciphertexts { setup: self.clone(), batch, images, stages_done, task, parts })
    }

    pub(super) fn ciphertext_at(
        &self,
        bytes: &[u8],
        level: usize,
        scale: f64,
    ) -> Result<Ciphertext> {
        let ciphertext = Ciphertext::from_bytes(&self.context, bytes)?;
        if ciphertext.level() != level || (ciphertext.scale() / scale - 1.0).abs() > 1e-12 {
            return Err(Error::Damaged("a ciphertext's level or scale is not the plan's".into()));
        }
        Ok(ciphertext)
    }
}
