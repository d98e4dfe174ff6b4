//! The one container of keys, models, batches and results. `docs/formats.md` gives its bytes.
//!
//! A header says what follows and under which keys. Each record's checksum also covers all that
//! came before it, so records cannot be lost or swapped unnoticed.

use crate::{Error, Result};
use serde::{Deserialize, Serialize};
use std::io::{ErrorKind, Read, Write};

const MAGIC: &[u8; 8] = b"\x89VOLLEY\n";
/// Of every stored format. All earlier versions are read.
pub(crate) const VERSION: u32 = 2;
/// The container is as it was in version 1. What its records hold follows from their plan.
const CONTAINER_VERSION: u32 = 1;
pub(crate) const HEADER_BYTES: usize = 64;
/// More than the largest key of the largest ring. The planner keeps batches and results within it.
pub(crate) const LARGEST_RECORD: u32 = 1 << 30;
/// A record's claim of its length is believed only this far before the bytes have arrived.
const RESERVED_BYTES: usize = 16 << 20;
/// A record starts with its length, and that again with every bit flipped.
const LENGTHS_BYTES: usize = 8;
const END: u32 = u32::MAX;

type Checksum = [u8; 16];

/// What an envelope holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The key that decrypts.
    SecretKey = 1,
    /// The public key that encrypts.
    EncryptionKey = 2,
    /// The public keys that workers compute with.
    EvaluationKeys = 3,
    /// Encrypted weights.
    Model = 4,
    /// Encrypted images, a batch to a record.
    Batches = 5,
    /// Encrypted scores, a batch to a record.
    Results = 6,
    /// One batch's ciphertexts at some stage.
    Ciphertexts = 7,
}

impl Kind {
    const NAMES: [(Self, &str); 7] = [
        (Self::SecretKey, "a secret key"),
        (Self::EncryptionKey, "an encryption key"),
        (Self::EvaluationKeys, "evaluation keys"),
        (Self::Model, "an encrypted model"),
        (Self::Batches, "encrypted images"),
        (Self::Results, "encrypted results"),
        (Self::Ciphertexts, "the ciphertexts of one task"),
    ];

    /// What a file that begins with these 16 or more bytes claims to hold, if it is Volley's.
    pub fn of(first_bytes: &[u8]) -> Option<Self> {
        let number = first_bytes.strip_prefix(MAGIC)?.first_chunk()?;
        Self::NAMES
            .into_iter()
            .map(|(kind, _)| kind)
            .find(|&kind| kind as u32 == u32::from_le_bytes(*number))
    }
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(Self::NAMES[*self as usize - 1].1)
    }
}

/// The fingerprints of one set of keys and of their plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Identity {
    pub(crate) key: [u8; 16],
    pub(crate) plan: [u8; 16],
}

impl Identity {
    /// Refuses what was made under other keys than these.
    pub fn accept(&self, found: &Self) -> Result<()> {
        match self == found {
            true => Ok(()),
            false => Err(Error::WrongKey { found: *found, expected: *self }),
        }
    }
}

impl std::fmt::Display for Identity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} (plan {})", hex(&self.key[..6]), hex(&self.plan[..6]))
    }
}

pub(crate) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

pub(crate) fn checksum(before: &[u8], bytes: &[u8]) -> Checksum {
    let hash = blake3::Hasher::new().update(before).update(bytes).finalize();
    std::array::from_fn(|index| hash.as_bytes()[index])
}

/// Every version keeps this layout, so that damage is never mistaken for a newer format.
pub(crate) fn header(kind: Kind, identity: &Identity) -> Vec<u8> {
    let (kind, version) = ((kind as u32).to_le_bytes(), CONTAINER_VERSION.to_le_bytes());
    let fields = [&MAGIC[..], &kind, &version, &identity.key, &identity.plan].concat();
    [&fields[..], &checksum(&[], &fields)].concat()
}

/// `bytes` is a whole header, or all that there is.
pub(crate) fn parse_header(bytes: &[u8], expected: Kind) -> Result<Identity> {
    let has_magic = bytes.iter().zip(MAGIC).all(|(a, b)| a == b);
    let Some(header) = bytes.first_chunk::<HEADER_BYTES>() else {
        return Err(if has_magic { Error::Truncated } else { Error::NotVolley(expected) });
    };
    match (has_magic, checksum(MAGIC, &header[8..48]) == header[48..]) {
        (true, true) => {}
        (false, false) => return Err(Error::NotVolley(expected)),
        _ => return Err(Error::Damaged("its header's checksum does not match".into())),
    }
    let version = u32::from_le_bytes(std::array::from_fn(|index| header[12 + index]));
    let fingerprint = |at: usize| std::array::from_fn(|index| header[at + index]);
    match Kind::of(header) {
        _ if version > VERSION => Err(Error::NewerVersion(version)),
        Some(found) if found != expected => Err(Error::WrongKind { found, expected }),
        Some(_) if version == CONTAINER_VERSION => {
            Ok(Identity { key: fingerprint(16), plan: fingerprint(32) })
        }
        _ => Err(Error::Damaged("its kind or version does not exist".into())),
    }
}

/// Writes an envelope record by record. Without [`finish`](Self::finish) it reads as cut short.
pub struct Writer<W> {
    to: W,
    last: Checksum,
}

impl<W: Write> Writer<W> {
    /// Writes the header.
    pub fn new(mut to: W, kind: Kind, identity: &Identity) -> Result<Self> {
        let header = header(kind, identity);
        to.write_all(&header)?;
        Ok(Self { to, last: checksum(&[], &header) })
    }

    /// Appends a record of at most 1 GiB.
    pub fn record(&mut self, bytes: &[u8]) -> Result<()> {
        match u32::try_from(bytes.len()) {
            Ok(length) if length <= LARGEST_RECORD => self.frame(length, bytes),
            _ => Err(Error::Input(format!("a record of {} bytes is beyond 1 GiB", bytes.len()))),
        }
    }

    /// Writes the end mark, and flushes.
    pub fn finish(mut self) -> Result<W> {
        self.frame(END, &[])?;
        self.to.flush()?;
        Ok(self.to)
    }

    fn frame(&mut self, length: u32, bytes: &[u8]) -> Result<()> {
        let lengths = [length, !length].map(u32::to_le_bytes).concat();
        self.last = checksum(&[&self.last[..], &lengths].concat(), bytes);
        Ok([&lengths, bytes, &self.last]
            .into_iter()
            .try_for_each(|part| self.to.write_all(part))?)
    }
}

/// Reads an envelope record by record, and checks each.
pub struct Reader<R> {
    from: R,
    identity: Identity,
    last: Checksum,
    has_ended: bool,
    /// The bytes read so far.
    position: u64,
}

impl<R: Read> Reader<R> {
    /// Reads the header, and refuses another kind or a newer version.
    pub fn new(mut from: R, expected: Kind) -> Result<Self> {
        let mut header = Vec::new();
        from.by_ref().take(HEADER_BYTES as u64).read_to_end(&mut header)?;
        let identity = parse_header(&header, expected)?;
        Ok(Self {
            from,
            identity,
            last: checksum(&[], &header),
            has_ended: false,
            position: HEADER_BYTES as u64,
        })
    }

    /// The keys that it was made under.
    pub fn identity(&self) -> Identity {
        self.identity
    }

    /// The next record, or `None` after the last.
    pub fn record(&mut self) -> Result<Option<Vec<u8>>> {
        if self.has_ended {
            return Ok(None);
        }
        let lengths: [[u8; 4]; 2] = [self.array()?, self.array()?];
        let [length, inverted] = lengths.map(u32::from_le_bytes);
        if length != !inverted || (length > LARGEST_RECORD && length != END) {
            return Err(Error::Damaged("a record's length is wrong, or beyond 1 GiB".into()));
        }
        let size = if length == END { 0 } else { length as usize };
        let mut bytes = Vec::with_capacity(size.min(RESERVED_BYTES));
        self.from.by_ref().take(size as u64).read_to_end(&mut bytes)?;
        let stored: Checksum = self.array()?;
        self.last = checksum(&[&self.last[..], lengths.as_flattened()].concat(), &bytes);
        if stored != self.last {
            return Err(Error::Damaged("a record's checksum does not match".into()));
        }
        self.position += (LENGTHS_BYTES + size + size_of::<Checksum>()) as u64;
        self.has_ended = length == END;
        if self.has_ended && self.from.read(&mut [0])? > 0 {
            return Err(Error::Damaged("more bytes follow its end".into()));
        }
        Ok((!self.has_ended).then_some(bytes))
    }

    /// Where in the file the next record's own bytes start.
    pub(crate) fn next_record_at(&self) -> u64 {
        self.position + LENGTHS_BYTES as u64
    }

    /// The next record, which must exist.
    pub(crate) fn required(&mut self) -> Result<Vec<u8>> {
        self.record()?.ok_or_else(|| Error::Damaged("a record is missing".into()))
    }

    /// Checks that the last record has been read.
    pub(crate) fn finish(mut self) -> Result<()> {
        self.record()?.map_or(Ok(()), |_| Err(Error::Damaged("it has too many records".into())))
    }

    fn array<const LENGTH: usize>(&mut self) -> Result<[u8; LENGTH]> {
        let mut bytes = [0; LENGTH];
        match self.from.read_exact(&mut bytes) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(Error::Truncated),
            result => Ok(result.map(|()| bytes)?),
        }
    }
}
