//! NumPy's `.npy`: a Python dictionary of three entries, then the values. Nothing is unpickled.

use anyhow::{Context, Result, bail, ensure};

use super::array::{Array, Element, Header, Kind, read_exactly};
use super::labels::{Label, Unchecked};
use super::limits::MAX_NPY_HEADER_BYTES;
use super::source::Stream;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const DAMAGED: &str = "its .npy header is damaged; save it again with numpy.save";
const NO_NUMBERS: &str = "it holds objects, text, records or complex numbers; save plain numbers, \
    as in numpy.stack(images).astype('float32'), or names of labels with .astype(str)";

pub(super) fn read(mut stream: Stream) -> Result<Array> {
    let (header, text) = read_header(&mut stream)?;
    ensure!(text.is_none(), NO_NUMBERS);
    header.read_values(stream)
}

/// The array's shape, and whether it holds text.
pub(super) fn describe(mut stream: Stream) -> Result<(Vec<usize>, bool)> {
    read_header(&mut stream).map(|(header, text)| (header.dimensions, text.is_some()))
}

pub(super) fn read_labels(mut stream: Stream) -> Result<Unchecked> {
    let (header, length) = read_header(&mut stream)?;
    let Some(length) = length else { return Unchecked::from_array(header.read_values(stream)?) };
    let ([rows] | [rows, 1]) = header.dimensions[..] else {
        bail!("its shape is {:?}, not a list of names", header.dimensions);
    };
    let is_utf8 = header.element.bytes == 1;
    let characters = Header { dimensions: vec![rows, length], column_major: false, ..header };
    let codes = characters.read_values(stream)?.values;
    let label = |row: usize| {
        let codes = (0..length).map(|at| codes.get(row * length + at) as u32);
        let codes = codes.take_while(|&code| code != 0);
        let text: String = match is_utf8 {
            true => String::from_utf8_lossy(&Vec::from_iter(codes.map(|code| code as u8))).into(),
            false => {
                codes.map(|code| code.try_into().unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
            }
        };
        Label::of_text(&text)
    };
    Ok((0..rows).map(label).collect())
}

/// For text, the element is one character, and the length of each string comes with it.
fn read_header(stream: &mut Stream) -> Result<(Header, Option<usize>)> {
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
    let (element, length) = entry("descr").and_then(parse_type).context(NO_NUMBERS)?;
    Ok((Header { dimensions, element, column_major }, length))
}

fn parse_type(text: &str) -> Option<(Element, Option<usize>)> {
    let &[b'\'', order, kind @ (b'U' | b'S'), ..] = text.as_bytes() else {
        return Some((parse_element(text)?, None));
    };
    let length = text[3..].split_once('\'')?.0.parse().ok()?;
    let bytes = if kind == b'U' { 4 } else { 1 };
    Some((Element { kind: Kind::Unsigned, bytes, big_endian: order == b'>' }, Some(length)))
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
