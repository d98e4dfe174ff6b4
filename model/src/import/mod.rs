//! Reads a trained network, and delivers only a [`Model`] that the planner can trust.

mod error;
mod network;
pub(crate) mod onnx;
#[cfg(test)]
pub(crate) mod tests;
mod weights_csv;

pub use error::ImportError;

use crate::Model;
use crate::limits::{self, MAX_FILE_BYTES};
pub(crate) use network::Network;
use std::fs::File;
use std::io::Read;
use std::path::Path;

impl Model {
    /// Reads an ONNX file or the paper's weights CSV, whichever the content is.
    pub fn load(path: &Path) -> Result<Self, ImportError> {
        Ok(read_network(path)?.model)
    }

    /// Reads an ONNX model that holds its own weights.
    pub fn from_onnx(bytes: &[u8]) -> Result<Self, ImportError> {
        onnx::read(bytes, None).map(|network| network.model).map_err(ImportError::new)
    }
}

/// Reads a model, and how its file names and arranges the input.
pub(crate) fn read_network(path: &Path) -> Result<Network, ImportError> {
    let network = read_file(path).and_then(|bytes| {
        if let Some(cause) = foreign_format(&bytes) {
            Err(cause.into())
        } else if onnx::recognizes(&bytes) {
            let folder = path.parent().filter(|parent| !parent.as_os_str().is_empty());
            onnx::read(&bytes, Some(folder.unwrap_or(Path::new("."))))
        } else {
            weights_csv::read(&bytes)
        }
    });
    network.map_err(|cause| ImportError::in_file(path, cause))
}

fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    if path.is_dir() {
        return Err("it is a folder; name the ONNX file, or export the network to one".into());
    }
    let file = File::open(path).map_err(|error| format!("{error}; check the path"))?;
    let stated = file.metadata().map_err(|error| error.to_string())?.len();
    limits::check_file_size(stated)?;
    // A pipe states no size.
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(|error| error.to_string())?;
    limits::check_file_size(bytes.len() as u64)?;
    Ok(bytes)
}

/// Names the files that are most often given in place of a model.
fn foreign_format(bytes: &[u8]) -> Option<&'static str> {
    Some(match bytes {
        [] => "it is empty; export or copy it again",
        [b'P', b'K', 3, 4, ..] | [0x80, 2..=5, ..] => {
            "it is a zip archive or a pickle, as PyTorch and Keras save them; export the network \
             with torch.onnx.export(...) or model.export(..., format=\"onnx\"), and save a \
             spreadsheet as CSV"
        }
        [0x89, b'H', b'D', b'F', ..] => {
            "it is an HDF5 file; load it in Keras and call model.export(..., format=\"onnx\")"
        }
        [_, _, _, _, b'T', b'F', b'L', b'3', ..] => {
            "it is a TensorFlow Lite model; export the original network to ONNX"
        }
        [0x1f, 0x8b, ..] => "it is compressed with gzip; unpack it",
        _ if bytes.starts_with(b"version https://git-lfs") => {
            "it is a Git LFS pointer; fetch the model itself with `git lfs pull`"
        }
        _ => return None,
    })
}
