//! Bounds on what a model file can make the importer allocate. `docs/models.md` states them.

use std::cell::Cell;

pub(crate) const MAX_FILE_BYTES: u64 = 256 << 20;
/// Nodes, attributes, names and other records in one ONNX file.
pub(crate) const MAX_RECORDS: usize = 500_000;
pub(crate) const MAX_AXES: usize = 8;
pub(crate) const MAX_TENSOR_VALUES: usize = 1 << 25;
const MAX_TOTAL_VALUES: usize = 1 << 27;

pub(crate) fn check_file_size(bytes: u64) -> Result<(), String> {
    if bytes > MAX_FILE_BYTES {
        let limit = MAX_FILE_BYTES >> 20;
        return Err(format!("it is larger than the limit of {limit} MiB; use a smaller network"));
    }
    Ok(())
}

/// The number of values in a tensor. Once this passes, no product of `dims` overflows.
pub(crate) fn checked_size(dims: &[usize]) -> Result<usize, String> {
    if dims.len() > MAX_AXES {
        return Err(format!("a tensor has {} axes, and the limit is {MAX_AXES}", dims.len()));
    }
    if dims.iter().fold(1, |size: usize, &dim| size.saturating_mul(dim.max(1))) > MAX_TENSOR_VALUES
    {
        return Err(format!(
            "a tensor of shape {dims:?} passes the limit of {MAX_TENSOR_VALUES} values; use a \
             smaller network"
        ));
    }
    Ok(dims.iter().product())
}

/// Counts the values that one import computes, which bounds both its memory and its time.
#[derive(Clone, Default)]
pub(crate) struct Budget {
    spent: Cell<usize>,
}

impl Budget {
    /// To be called before making a tensor. Returns its number of values.
    pub fn spend(&self, dims: &[usize]) -> Result<usize, String> {
        let size = checked_size(dims)?;
        self.spent.set(self.spent.get().saturating_add(size));
        if self.spent.get() > MAX_TOTAL_VALUES {
            return Err(format!(
                "the weights and layers pass the limit of {MAX_TOTAL_VALUES} values in all; use a \
                 smaller network"
            ));
        }
        Ok(size)
    }
}
