//! Finds the edges in two encrypted images with two encrypted kernels:
//! `cargo run --release -p he-core --example convolution`.

use he_core::revolver::{
    Encrypt, Images, Layout, Matrix, Result, Size, SpannedKernel, Spanning, context_for, convolve,
};
use he_core::{Backend, SecretKey};

const IMAGE: Size = Size::new(6, 6);

/// Written once, for the dry run that chooses the keys and for the ciphertexts.
fn edges<B: Backend>(
    backend: &B,
    key: &impl Encrypt<Ciphertext = B::Ciphertext>,
) -> Result<Vec<Images<B::Ciphertext>>> {
    let layout = Layout::with_columns(backend.chain().slots(), IMAGE.rows * IMAGE.columns)?;
    let bright_right = Matrix::from_fn(IMAGE.rows, IMAGE.columns, |_, x| f64::from(x >= 3))?;
    let bright_below = Matrix::from_fn(IMAGE.rows, IMAGE.columns, |y, _| f64::from(y >= 3))?;
    let grey = Images::encrypt(key, layout, &[bright_right, bright_below])?;

    let spanning = Spanning::new(layout, IMAGE, Size::new(3, 3))?;
    let across = Matrix::from_rows(&[[-1.0, 0.0, 1.0], [-2.0, 0.0, 2.0], [-1.0, 0.0, 1.0]])?;
    let down = Matrix::from_fn(3, 3, |y, x| across[(x, y)])?;
    let kernels = [
        SpannedKernel::encrypt(key, spanning, &[across], 0.0)?,
        SpannedKernel::encrypt(key, spanning, &[down], 0.0)?,
    ];
    convolve(backend, &[grey], &kernels)
}

fn main() -> Result<()> {
    let secret = SecretKey::generate(&context_for(|dry| edges(dry, dry))?);
    for (kernel, channel) in edges(&secret.evaluator(), &secret.public_key())?.iter().enumerate() {
        for (image, pixels) in channel.decrypt(&secret)?.iter().enumerate() {
            println!("kernel {kernel}, image {image}\n{pixels:.1}");
        }
    }
    Ok(())
}
