//! The binary arrays that follow an IDX or an `.npy` header.

use std::io::{self, Read};

use anyhow::{Result, bail, ensure};

use super::source::Stream;
use super::{Values, limits};

const CHUNK_VALUES: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Bool,
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, Copy)]
pub(super) struct Element {
    pub(super) kind: Kind,
    /// 1, 2, 4 or 8.
    pub(super) bytes: usize,
    pub(super) big_endian: bool,
}

impl Element {
    fn decode(self, bytes: &[u8]) -> f32 {
        let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = match self.big_endian {
            true => bytes.iter().fold(0, shift_in),
            false => bytes.iter().rfold(0, shift_in),
        };
        let spare_bits = 64 - 8 * self.bytes;
        match (self.kind, self.bytes) {
            (Kind::Bool, _) => u8::from(bits != 0).into(),
            (Kind::Unsigned, _) => bits as f32,
            (Kind::Signed, _) => ((bits << spare_bits).cast_signed() >> spare_bits) as f32,
            (Kind::Float, 2) => half_to_f32(bits as u16),
            (Kind::Float, 4) => f32::from_bits(bits as u32),
            (Kind::Float, _) => f64::from_bits(bits) as f32,
        }
    }
}

fn half_to_f32(bits: u16) -> f32 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f32::from(bits & 0x3ff));
    let magnitude = match exponent {
        0 => fraction * 2f32.powi(-24),
        31 if fraction == 0.0 => f32::INFINITY,
        31 => f32::NAN,
        _ => (1024.0 + fraction) * 2f32.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

pub(super) struct Header {
    pub(super) dimensions: Vec<usize>,
    pub(super) element: Element,
    /// The first axis varies fastest, as in Fortran.
    pub(super) column_major: bool,
}

/// Finite values, the last axis varying fastest.
pub(super) struct Array {
    pub(super) dimensions: Vec<usize>,
    pub(super) element: Element,
    pub(super) values: Values,
}

impl Header {
    /// Reads the rest of the stream. Memory grows with what is read, not with what is claimed.
    pub(super) fn read_values(self, mut stream: Stream) -> Result<Array> {
        let Self { dimensions, element, column_major } = self;
        let Some((&rows, rest)) = dimensions.split_first() else {
            bail!("it holds a single number, not an array");
        };
        ensure!(rest.len() < limits::MAX_AXES, "it has {} axes", dimensions.len());
        ensure!(!dimensions.contains(&0), "its array of shape {dimensions:?} is empty");
        let width = rest.iter().fold(1usize, |product, &length| product.saturating_mul(length));
        limits::check_size(rows, width)?;
        let count = rows * width;
        let claimed_bytes = count as u64 * element.bytes as u64;
        ensure!(
            claimed_bytes <= stream.most_remaining(),
            "its header claims shape {dimensions:?}, or {claimed_bytes} bytes, but at most {} can \
             follow; it is cut short or damaged, so copy it again",
            stream.most_remaining()
        );

        let mut values = Values::default();
        let mut chunk = Vec::new();
        while values.len() < count {
            chunk.resize(CHUNK_VALUES.min(count - values.len()) * element.bytes, 0);
            read_exactly(&mut stream, &mut chunk)?;
            match (&mut values, element.kind, element.bytes) {
                (Values::Bytes(bytes), Kind::Unsigned, 1) => bytes.extend_from_slice(&chunk),
                _ => values.extend(chunk.chunks(element.bytes).map(|bytes| element.decode(bytes))),
            }
        }
        // Reaching the end also makes gzip and zip verify their checksums.
        ensure!(
            stream.read(&mut [0])? == 0,
            "more data follows the array of shape {dimensions:?} that its header describes; save \
             it again as one array"
        );

        if column_major {
            values = (0..count).map(|at| values.get(column_major_index(at, &dimensions))).collect();
        }
        if let Values::Floats(floats) = &values
            && let Some(index) = floats.iter().position(|value| !value.is_finite())
        {
            bail!(
                "row {} (counted from 0) holds {}, which is not a finite number; replace it or \
                 remove the row",
                index / width,
                floats[index]
            );
        }
        Ok(Array { dimensions, element, values })
    }
}

fn column_major_index(mut row_major_index: usize, dimensions: &[usize]) -> usize {
    dimensions.iter().rfold(0, |index, &length| {
        let coordinate = row_major_index % length;
        row_major_index /= length;
        index * length + coordinate
    })
}

pub(super) fn read_exactly(stream: &mut Stream, buffer: &mut [u8]) -> Result<()> {
    match stream.read_exact(buffer) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            bail!("it is cut short; copy it again")
        }
        outcome => Ok(outcome?),
    }
}
