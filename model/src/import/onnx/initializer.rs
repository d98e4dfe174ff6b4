//! Reads a tensor's values from the model, or from a file beside it.

use super::proto::{TensorProto, data_type::*};
use super::tensor::{Tensor, to_sizes};
use crate::import::error::printable;
use crate::limits::Budget;
use half::{bf16, f16};
use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Component, Path};

const EXTERNAL: i32 = 1;

/// How many bytes a value takes, and its meaning given those as a little-endian number.
type Encoding = (usize, fn(u64) -> f64);

fn encoding(data_type: i32) -> Result<Encoding, String> {
    Ok(match data_type {
        FLOAT => (4, |bits| f32::from_bits(bits as u32).into()),
        DOUBLE => (8, f64::from_bits),
        FLOAT16 => (2, |bits| f16::from_bits(bits as u16).into()),
        BFLOAT16 => (2, |bits| bf16::from_bits(bits as u16).into()),
        UINT8 | BOOL => (1, |bits| (bits as u8).into()),
        INT8 => (1, |bits| (bits as i8).into()),
        UINT16 => (2, |bits| (bits as u16).into()),
        INT16 => (2, |bits| (bits as i16).into()),
        INT32 => (4, |bits| (bits as i32).into()),
        INT64 => (8, |bits| bits as i64 as f64),
        other => {
            return Err(format!("ONNX data type {other} is not supported; export in float32"));
        }
    })
}

pub(super) fn read(
    proto: &TensorProto,
    folder: Option<&Path>,
    budget: &Budget,
) -> Result<Tensor, String> {
    let dims = to_sizes(&proto.dims)?;
    let size = budget.spend(&dims)?;
    let (width, meaning) = encoding(proto.data_type)?;
    let decode = |bytes: &[u8]| -> Vec<f64> {
        let bits = |value: &[u8]| value.iter().rev().fold(0, |all, &b| all << 8 | u64::from(b));
        bytes.chunks(width).map(|value| meaning(bits(value))).collect()
    };
    let values = match proto.data_type {
        _ if proto.data_location == EXTERNAL => {
            decode(&read_external(proto, folder, size * width)?)
        }
        _ if proto.raw_data.len() == size * width => decode(&proto.raw_data),
        FLOAT => proto.float_data.iter().map(|&value| value.into()).collect(),
        DOUBLE => proto.double_data.clone(),
        INT64 => proto.int64_data.iter().map(|&value| value as f64).collect(),
        _ => proto.int32_data.iter().map(|&bits| meaning(bits as u64)).collect(),
    };
    if values.len() != size {
        return Err(format!("the data does not fit the shape {dims:?}; export the model again"));
    }
    Ok(Tensor { dims, values, data_type: proto.data_type })
}

fn read_external(
    proto: &TensorProto,
    folder: Option<&Path>,
    length: usize,
) -> Result<Vec<u8>, String> {
    let entry = |key| proto.external_data.iter().find(|e| e.key == key).map(|e| e.value.as_str());
    let number = |key, default| entry(key).map_or(Some(default), |text| text.parse::<u64>().ok());
    let location = entry("location").unwrap_or_default();
    let fault = |cause: &str| format!("their file `{}` {cause}", printable(location));

    let mut file = open_within(folder, Path::new(location)).map_err(|cause| fault(&cause))?;
    let mismatch = || fault("is cut short or belongs to another model; export or copy both again");
    let offset = number("offset", 0).ok_or_else(mismatch)?;
    let available = file.metadata().map_or(0, |about| about.len().saturating_sub(offset));
    if number("length", length as u64) != Some(length as u64) || available < length as u64 {
        return Err(mismatch());
    }
    let mut bytes = vec![0; length];
    file.seek(SeekFrom::Start(offset))
        .and_then(|_| file.read_exact(&mut bytes))
        .map_err(|error| fault(&format!("cannot be read: {error}")))?;
    Ok(bytes)
}

/// A model from someone else must not be able to read the user's other files as its weights.
fn open_within(folder: Option<&Path>, location: &Path) -> Result<File, String> {
    const OUTSIDE: &str = "lies outside the model's folder; copy it there, or export the model \
                           as one file";
    let folder =
        folder.ok_or("is out of reach of a model in memory; load the model by its path")?;
    if !location.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
        return Err(OUTSIDE.into());
    }
    let unreadable = |error| format!("cannot be opened: {error}; keep it beside the model");
    let path = folder.join(location).canonicalize().map_err(unreadable)?;
    if !path.starts_with(folder.canonicalize().map_err(unreadable)?) {
        return Err(OUTSIDE.into());
    }
    if !path.is_file() {
        return Err("is not a regular file; export the model again".into());
    }
    File::open(path).map_err(unreadable)
}
