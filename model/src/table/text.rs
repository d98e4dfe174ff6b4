//! Turns text in any usual encoding, with any line ends, into UTF-8 lines that end in LF.

use std::io::{self, Cursor, Read};

const CHUNK_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy)]
enum Encoding {
    /// UTF-8, or a code page that agrees with it on digits and punctuation.
    Bytes,
    Utf16(fn([u8; 2]) -> u16),
}

pub(super) struct PlainText<R> {
    source: R,
    encoding: Encoding,
    undecoded: Vec<u8>,
    decoded: Cursor<Vec<u8>>,
    after_carriage_return: bool,
    ended: bool,
}

impl<R: Read> PlainText<R> {
    pub(super) fn new(mut source: R) -> io::Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(4).read_to_end(&mut start)?;
        let (encoding, mark_bytes) = match start[..] {
            [0xef, 0xbb, 0xbf, ..] => (Encoding::Bytes, 3),
            [0xff, 0xfe, ..] => (Encoding::Utf16(u16::from_le_bytes), 2),
            [0xfe, 0xff, ..] => (Encoding::Utf16(u16::from_be_bytes), 2),
            [1..=127, 0, 1..=127, 0] => (Encoding::Utf16(u16::from_le_bytes), 0),
            [0, 1..=127, 0, 1..=127] => (Encoding::Utf16(u16::from_be_bytes), 0),
            _ => (Encoding::Bytes, 0),
        };
        Ok(Self {
            source,
            encoding,
            undecoded: start.split_off(mark_bytes),
            decoded: Cursor::default(),
            after_carriage_return: false,
            ended: false,
        })
    }

    fn decode_chunk(&mut self) -> io::Result<()> {
        self.ended = self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.undecoded)? == 0;
        let mut text = match self.encoding {
            Encoding::Bytes => std::mem::take(&mut self.undecoded),
            Encoding::Utf16(unit_from) => self.decode_utf16(unit_from)?,
        };
        text.retain_mut(|byte| {
            let completes_crlf = *byte == b'\n' && self.after_carriage_return;
            self.after_carriage_return = *byte == b'\r';
            if self.after_carriage_return {
                *byte = b'\n';
            }
            !completes_crlf
        });
        if self.ended {
            text.push(b'\n');
        }
        self.decoded = Cursor::new(text);
        Ok(())
    }

    fn decode_utf16(&mut self, unit_from: fn([u8; 2]) -> u16) -> io::Result<Vec<u8>> {
        let (pairs, odd_byte) = self.undecoded.as_chunks::<2>();
        if self.ended && !odd_byte.is_empty() {
            let cause = "its UTF-16 text ends in the middle of a character; copy the file again";
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, cause));
        }
        let mut units: Vec<u16> = pairs.iter().map(|&pair| unit_from(pair)).collect();
        // The first half of a surrogate pair waits for the next chunk.
        units.pop_if(|unit| !self.ended && (0xd800..0xdc00).contains(unit));
        self.undecoded.drain(..2 * units.len());
        Ok(String::from_utf16_lossy(&units).into_bytes())
    }
}

impl<R: Read> Read for PlainText<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.decoded.read(buffer)?;
            if count > 0 || buffer.is_empty() || self.ended {
                return Ok(count);
            }
            self.decode_chunk()?;
        }
    }
}
