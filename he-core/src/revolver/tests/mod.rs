//! The algorithms against plain arithmetic, the paper's drawings and its tables.

mod complexity;
mod encrypted;
mod properties;
mod refusals;
mod worked_examples;

use super::*;
use crate::{Chain, Plain, Slots};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const SLOTS: usize = 8192;
const DEPTH: usize = 10;

fn chain() -> Chain {
    Chain::new(SLOTS, DEPTH, 40, 8).unwrap()
}

fn plain() -> Plain {
    Plain::new(chain())
}

fn layout(rows: usize, columns: usize) -> Layout {
    Layout::new(SLOTS, rows, columns).unwrap()
}

fn seeded(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

fn matrix(rows: usize, columns: usize, entry: impl FnMut(usize, usize) -> f64) -> Matrix {
    Matrix::from_fn(rows, columns, entry).unwrap()
}

fn random(rng: &mut ChaCha8Rng, rows: usize, columns: usize) -> Matrix {
    matrix(rows, columns, |_, _| rng.random_range(-1.0..1.0))
}

fn several(rng: &mut ChaCha8Rng, count: usize, size: Size) -> Vec<Matrix> {
    (0..count).map(|_| random(rng, size.rows, size.columns)).collect()
}

/// 1, 2, 3 and so on, row by row.
fn counting(rows: usize, columns: usize) -> Matrix {
    matrix(rows, columns, |row, column| (row * columns + column + 1) as f64)
}

fn product(a: &Matrix, b: &Matrix) -> Matrix {
    matrix(a.size().rows, b.size().columns, |i, j| {
        (0..a.size().columns).map(|k| a[(i, k)] * b[(k, j)]).sum()
    })
}

fn convolution(channels: &[&Matrix], kernel: &[Matrix], bias: f64) -> Matrix {
    let (image, window) = (channels[0].size(), kernel[0].size());
    matrix(image.rows - window.rows + 1, image.columns - window.columns + 1, |y, x| {
        let terms = channels.iter().zip(kernel).flat_map(|(pixels, taps)| {
            window.positions().map(move |(i, j)| taps[(i, j)] * pixels[(y + i, x + j)])
        });
        bias + terms.sum::<f64>()
    })
}

#[track_caller]
fn assert_within(tolerance: f64, found: &Matrix, expected: &Matrix, case: &str) {
    assert_eq!(found.size(), expected.size(), "{case}");
    for at in found.size().positions() {
        let (found, expected) = (found[at], expected[at]);
        assert!((found - expected).abs() < tolerance, "{case}: {found} at {at:?}, not {expected}");
    }
}

/// Also checks the padding, on which the next operation relies.
#[track_caller]
fn assert_holds(found: &Packed<Slots>, expected: &Matrix, case: &str) {
    assert_within(1e-9, &found.decrypt(&plain()).unwrap(), expected, case);
    let Size { rows, columns } = expected.size();
    let whole = Size::new(rows, columns.next_multiple_of(found.layout().block().columns));
    let padded = Packed::from_blocks(found.layout(), whole, found.blocks().to_vec()).unwrap();
    let expected = matrix(rows, whole.columns, |row, column| expected.padded(row, column));
    assert_within(1e-9, &padded.decrypt(&plain()).unwrap(), &expected, case);
}

#[track_caller]
fn assert_images(found: &Images<Slots>, expected: &[Matrix], case: &str) {
    assert_eq!(found.size(), expected[0].size(), "{case}");
    let rows: Vec<_> = expected.iter().map(Matrix::values).collect();
    assert_holds(found.matrix(), &Matrix::from_rows(&rows).unwrap(), case);
}
