//! NumPy's `.npy`: a Python dictionary of three entries, then the values. Nothing is unpickled.

use anyhow::{Context, Result, bail, ensure};

use super::array::{Array, Element, Header, Kind, read_exactly};
use super::limits::MAX_NPY_HEADER_BYTES;
use super::source::Stream;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const DAMAGED: &str = "its .npy header is damaged; save it again with numpy.save";

pub(super) fn read(mut stream: Stream) -> Result<Array> {
    read_header(&mut stream)?.read_values(stream)
}

pub(super) fn read_header(stream: &mut Stream) -> Result<Header> {
    let mut preamble = [0; MAGIC.len() + 2];
    read_exactly(stream, &mut preamble)?;
    ensure!(preamble.starts_with(MAGIC), DAMAGED);
    let length_bytes = match preamble[MAGIC.len()] {
        1 => 2,
        2 | 3 => 4,
        version => bail!("it is in .npy version {version}; save it in version 1, 2 or 3"),
    };
    let mut length = [0; 4];
    read_exactly(stream, &mut length[..length_bytes])?;
    let length = u32::from_le_bytes(length) as usize;
    ensure!(length <= MAX_NPY_HEADER_BYTES, DAMAGED);
    let mut text = vec![0; length];
    read_exactly(stream, &mut text)?;

    let text = String::from_utf8_lossy(&text).replace('"', "'").replace(char::is_whitespace, "");
    let entry = |key: &str| Some(text.split_once(&format!("'{key}':"))?.1);
    let column_major = match entry("fortran_order") {
        Some(value) if value.starts_with("True") => true,
        Some(value) if value.starts_with("False") => false,
        _ => bail!(DAMAGED),
    };
    let dimensions = entry("shape").and_then(parse_shape).context(DAMAGED)?;
    let element = entry("descr").and_then(parse_element).context(
        "it holds objects, text, records or complex numbers; save plain numbers, \
         as in numpy.stack(images).astype('float32')",
    )?;
    Ok(Header { dimensions, element, column_major })
}

fn parse_shape(text: &str) -> Option<Vec<usize>> {
    let (lengths, _) = text.strip_prefix('(')?.split_once(')')?;
    // Python 2 wrote `28L`.
    lengths.split_terminator(',').map(|length| length.trim_end_matches('L').parse().ok()).collect()
}

fn parse_element(text: &str) -> Option<Element> {
    let &[b'\'', order, kind, size, b'\'', ..] = text.as_bytes() else { return None };
    let kind = match (kind, size) {
        (b'b', b'1') => Kind::Bool,
        (b'u', b'1' | b'2' | b'4' | b'8') => Kind::Unsigned,
        (b'i', b'1' | b'2' | b'4' | b'8') => Kind::Signed,
        (b'f', b'2' | b'4' | b'8') => Kind::Float,
        _ => return None,
    };
    let big_endian = match (order, size) {
        (b'>', _) => true,
        (b'<', _) | (b'|', b'1') => false,
        _ => return None,
    };
    Some(Element { kind, bytes: usize::from(size - b'0'), big_endian })
}
