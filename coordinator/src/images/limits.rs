//! The limits on input, as `docs/images.md` states them.

use anyhow::{Result, ensure};

const MAX_IMAGES: usize = 10_000_000;
const MAX_VALUES: usize = 1 << 31;
/// Of a file's content, after any decompression.
pub(super) const MAX_FILE_BYTES: u64 = 16 << 30;
pub(super) const MAX_PICTURE_PIXELS: u64 = 1 << 26;
pub(super) const MAX_PICTURE_BYTES: u64 = 512 << 20;
pub(super) const MAX_AXES: usize = 8;
pub(super) const MAX_NPY_HEADER_BYTES: usize = 64 << 10;
pub(super) const MAX_NPZ_ARRAYS: usize = 1024;
/// Rows of titles and headers above a table's numbers.
pub(super) const MAX_HEADING_ROWS: usize = 32;

/// Image data shrinks some tenfold; a decompression bomb, a thousandfold.
const MAX_INFLATION: u64 = 200;
const FREELY_INFLATED_BYTES: u64 = 128 << 20;

/// The most that `packed_bytes` of gzip or zip data may inflate to.
pub(super) fn inflated_bytes(packed_bytes: u64) -> u64 {
    packed_bytes.saturating_mul(MAX_INFLATION).clamp(FREELY_INFLATED_BYTES, MAX_FILE_BYTES)
}

/// Checks the size of `rows` images, or labels, of `width` values each.
pub(super) fn check_size(rows: usize, width: usize) -> Result<()> {
    ensure!(
        rows <= MAX_IMAGES && rows.saturating_mul(width) <= MAX_VALUES,
        "{rows} rows of {width} values pass the limit of {MAX_IMAGES} images and {MAX_VALUES} \
         values; if the file is not damaged, split it"
    );
    Ok(())
}
