//! Opens a path and tells from its first bytes what it holds.

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use flate2::read::MultiGzDecoder;

use super::npz::Archive;
use super::{idx, limits, npy, pictures};
use crate::input::Input;

/// In place of a path, the MNIST test set.
pub(super) const BUNDLED: &str = "bundled";
pub(super) static MNIST_IMAGES: &[u8] = include_bytes!("../../assets/t10k-images-idx3-ubyte.gz");
pub(super) static MNIST_LABELS: &[u8] = include_bytes!("../../assets/t10k-labels-idx1-ubyte.gz");

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const ZIP_MAGICS: [&[u8]; 2] = [b"PK\x03\x04", b"PK\x05\x06"];
const PEEKED_BYTES: u64 = 512;

pub(super) enum Source {
    Folder(PathBuf),
    Picture(Stream<'static>),
    Idx(Stream<'static>),
    Npy(Stream<'static>),
    Npz(Archive),
    Json(Stream<'static>),
    Text(Stream<'static>),
}

impl Source {
    /// `bundled` is the file that the name [`BUNDLED`] stands for.
    pub(super) fn open(input: &Input, bundled: &'static [u8]) -> Result<Self> {
        if let Some(content) = input.content() {
            return Self::recognise(Stream::new(
                Cursor::new(content.clone()),
                content.len() as u64,
            ));
        }
        let path: &Path = input;
        if path == Path::new(BUNDLED) {
            return Self::recognise(Stream::new(bundled, bundled.len() as u64));
        }
        if path.is_dir() {
            return Ok(Self::Folder(path.to_owned()));
        }
        let (path, array) = split_array_name(path);
        let file = File::open(path).map_err(explain_open_failure)?;
        let metadata = file.metadata()?;
        // A pipe has no length.
        let length = if metadata.is_file() { metadata.len() } else { limits::MAX_FILE_BYTES };
        let (start, stream) = Stream::new(BufReader::new(file), length).peek()?;
        if ZIP_MAGICS.iter().any(|magic| start.starts_with(magic)) {
            ensure!(metadata.is_file(), "an .npz cannot come through a pipe; save it as a file");
            return Ok(Self::Npz(Archive::open(File::open(path)?, array)?));
        }
        ensure!(array.is_none(), "only an .npz holds named arrays; leave out the `:NAME`");
        Self::recognise(stream)
    }

    fn recognise(stream: Stream<'static>) -> Result<Self> {
        let (mut start, mut stream) = stream.peek()?;
        if start.starts_with(GZIP_MAGIC) {
            let most = limits::inflated_bytes(stream.most_bytes);
            (start, stream) = Stream::new(MultiGzDecoder::new(stream), most).peek()?;
        }
        Ok(match &start[..] {
            [] => bail!("the file is empty; export or copy it again"),
            start if start.starts_with(npy::MAGIC) => Self::Npy(stream),
            start if pictures::recognises(start) => Self::Picture(stream),
            start if idx::recognises(start) => Self::Idx(stream),
            start if may_be_text(start) && may_be_json(start) => Self::Json(stream),
            start if may_be_text(start) => Self::Text(stream),
            _ => bail!(
                "it is not IDX, .npy, .npz, CSV, {}; convert it to one of them",
                pictures::FORMATS
            ),
        })
    }
}

fn explain_open_failure(error: io::Error) -> anyhow::Error {
    match error.kind() {
        io::ErrorKind::NotFound => {
            anyhow::anyhow!("there is no such file or folder; check the path")
        }
        _ => error.into(),
    }
}

/// Reads `data.npz:x_train` as a file and one of its arrays, unless a file has that very name.
fn split_array_name(path: &Path) -> (&Path, Option<&str>) {
    match path.to_str().and_then(|text| text.rsplit_once(':')) {
        Some((file, array)) if !path.exists() && Path::new(file).is_file() => {
            (Path::new(file), Some(array))
        }
        _ => (path, None),
    }
}

/// A title such as `[draft]` begins no list: after the bracket must come a value.
fn may_be_json(start: &[u8]) -> bool {
    let text: Vec<u8> = start.iter().copied().filter(u8::is_ascii_graphic).take(6).collect();
    match &text[..] {
        [b'[', rest @ ..] => {
            rest.first().is_some_and(|byte| b"[]{\"'-0123456789".contains(byte))
                || [&b"true"[..], b"false", b"null"].iter().any(|word| rest.starts_with(word))
        }
        other => other.starts_with(b"{\""),
    }
}

/// Zero bytes pass, because UTF-16 is full of them.
fn may_be_text(start: &[u8]) -> bool {
    let marked_utf16 = start.starts_with(b"\xff\xfe") || start.starts_with(b"\xfe\xff");
    marked_utf16 || !start.iter().any(|byte| (1..=8).contains(byte))
}

/// A reader that fails instead of giving more than a known number of bytes.
pub(super) struct Stream<'a> {
    reader: Box<dyn Read + 'a>,
    most_bytes: u64,
    bytes_read: u64,
}

impl<'a> Stream<'a> {
    pub(super) fn new(reader: impl Read + 'a, most_bytes: u64) -> Self {
        let most_bytes = most_bytes.min(limits::MAX_FILE_BYTES);
        Self { reader: Box::new(reader), most_bytes, bytes_read: 0 }
    }

    /// An upper bound on what is left to read.
    pub(super) fn most_remaining(&self) -> u64 {
        self.most_bytes.saturating_sub(self.bytes_read)
    }

    /// The first bytes, and a stream that still begins with them.
    fn peek(mut self) -> io::Result<(Vec<u8>, Self)> {
        let mut start = Vec::new();
        self.by_ref().take(PEEKED_BYTES).read_to_end(&mut start)?;
        Ok((start.clone(), Self::new(Cursor::new(start).chain(self.reader), self.most_bytes)))
    }
}

impl Read for Stream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.reader.read(buffer).map_err(explain_damage)?;
        self.bytes_read += count as u64;
        if self.bytes_read > self.most_bytes {
            return Err(io::Error::other(format!(
                "it grows past its limit of {} bytes; if it is not damaged, unpack or split it",
                self.most_bytes
            )));
        }
        Ok(count)
    }
}

fn explain_damage(error: io::Error) -> io::Error {
    use io::ErrorKind::{InvalidData, InvalidInput, UnexpectedEof};
    match error.kind() {
        InvalidData | InvalidInput | UnexpectedEof => {
            io::Error::other(format!("it is cut short or damaged ({error}); copy it again"))
        }
        _ => error,
    }
}
