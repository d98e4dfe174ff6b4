//! Decodes an ONNX file, after a count that keeps a small file from becoming a huge one in memory.
//!
//! `prost` does the decoding. It limits only the depth of nesting, as other protobuf crates do, and
//! would make tens of gigabytes of a file of empty nodes. Hence the count.

use super::proto::ModelProto;
use crate::limits::{self, MAX_RECORDS, MAX_TENSOR_VALUES};
use prost::Message;

pub(super) const DAMAGED: &str = "it is cut short, damaged or not ONNX; export or copy it again";

pub(super) fn decode(bytes: &[u8]) -> Result<ModelProto, String> {
    limits::check_file_size(bytes.len() as u64)?;
    let mut census = Census::default();
    let complete = census.count(Part::Model, bytes).is_some();
    if census.is_over_limit() {
        return Err(format!(
            "it passes the limit of {MAX_RECORDS} records or {MAX_TENSOR_VALUES} listed integers; \
             use a smaller network"
        ));
    }
    complete.then(|| ModelProto::decode(bytes).ok()).flatten().ok_or(DAMAGED.into())
}

/// What a field holds. No part contains itself, so the count recurses only a few levels.
#[derive(Clone, Copy)]
enum Part {
    Model,
    Graph,
    Node,
    Attribute,
    Tensor,
    ValueInfo,
    Type,
    TensorType,
    Shape,
    Integers,
    Other,
}

impl Part {
    fn field(self, tag: u64) -> Self {
        match (self, tag) {
            (Self::Model, 7) => Self::Graph,
            (Self::Graph, 1) => Self::Node,
            (Self::Graph | Self::Attribute, 5) => Self::Tensor,
            (Self::Graph, 11 | 12) => Self::ValueInfo,
            (Self::Node, 5) => Self::Attribute,
            (Self::ValueInfo, 2) => Self::Type,
            (Self::Type, 1) => Self::TensorType,
            (Self::TensorType, 2) => Self::Shape,
            (Self::Attribute, 8) | (Self::Tensor, 1 | 5 | 7) => Self::Integers,
            _ => Self::Other,
        }
    }
}

/// An empty record takes two bytes of the file and hundreds in memory; an integer, one and eight.
#[derive(Default)]
struct Census {
    records: usize,
    integers: usize,
}

impl Census {
    fn is_over_limit(&self) -> bool {
        self.records > MAX_RECORDS || self.integers > MAX_TENSOR_VALUES
    }

    fn count(&mut self, part: Part, mut bytes: &[u8]) -> Option<()> {
        while !bytes.is_empty() && !self.is_over_limit() {
            let key = varint(&mut bytes)?;
            let length = match key & 7 {
                0 => {
                    self.integers += 1;
                    varint(&mut bytes).map(|_| 0)?
                }
                1 => 8,
                2 => usize::try_from(varint(&mut bytes)?).ok()?,
                5 => 4,
                _ => return None,
            };
            let content = bytes.split_off(..length)?;
            if key & 7 == 2 {
                self.records += 1;
                match part.field(key >> 3) {
                    Part::Integers => self.integers += content.iter().filter(|&&b| b < 128).count(),
                    Part::Other => {}
                    inner => self.count(inner, content)?,
                }
            }
        }
        Some(())
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = bytes.iter().take(10).position(|&byte| byte < 128)? + 1;
    let digits = bytes.split_off(..length)?;
    Some(digits.iter().rev().fold(0, |value, &byte| value << 7 | u64::from(byte & 127)))
}
