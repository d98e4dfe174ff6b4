//! IDX, the format of MNIST and its relatives.

use anyhow::{Context, Result};

use super::array::{Array, Element, Header, Kind, read_exactly};
use super::source::Stream;

pub(super) fn recognises(start: &[u8]) -> bool {
    matches!(start, [0, 0, code, ..] if element(*code).is_some())
}

fn element(code: u8) -> Option<Element> {
    let (kind, bytes) = match code {
        0x08 => (Kind::Unsigned, 1),
        0x09 => (Kind::Signed, 1),
        0x0b => (Kind::Signed, 2),
        0x0c => (Kind::Signed, 4),
        0x0d => (Kind::Float, 4),
        0x0e => (Kind::Float, 8),
        _ => return None,
    };
    Some(Element { kind, bytes, big_endian: true })
}

pub(super) fn read(mut stream: Stream) -> Result<Array> {
    let mut word = [0; 4];
    read_exactly(&mut stream, &mut word)?;
    let [_, _, code, axes] = word;
    let element = element(code).context("its IDX header names no known type")?;
    let mut dimensions = Vec::new();
    for _ in 0..axes {
        read_exactly(&mut stream, &mut word)?;
        dimensions.push(u32::from_be_bytes(word) as usize);
    }
    Header { dimensions, element, column_major: false }.read_values(stream)
}
