//! The algorithms of John Chiang's *Volley Revolver* (arXiv 2201.12577), over any
//! [`Backend`](crate::Backend).
//!
//! Two encrypted matrices are multiplied like this:
//!
//! ```
//! use he_core::SecretKey;
//! use he_core::revolver::{Matrix, ProductPlan};
//!
//! let a = Matrix::from_rows(&[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])?;
//! let b = Matrix::from_rows(&[[1.0, 0.5], [0.0, 2.0], [-1.0, 1.0]])?;
//! let plan = ProductPlan::new(2, 3, 2)?;
//! let secret = SecretKey::generate(plan.context());
//! let public = secret.public_key();
//! let (a, b) = (plan.encrypt_left(&public, &a)?, plan.encrypt_right(&public, &b)?);
//! let c = a.multiply(&secret.evaluator(), &b, None)?.decrypt(&secret)?;
//! assert!((c[(1, 1)] - 18.0).abs() < 1e-5);
//! # Ok::<(), he_core::revolver::Error>(())
//! ```
//!
//! For any other circuit, [`context_for`] chooses the parameters and the keys.
//!
//! | In the paper | Here |
//! |---|---|
//! | Database encoding | [`Packed::encrypt`] in a [`Layout`] |
//! | Row shift, incomplete column shift | [`Packed::row_shift`], [`Packed::column_shift`] |
//! | SumRowVec, SumColVec | [`Packed::sum_row_vec`], [`Packed::sum_col_vec`] |
//! | Transposed, tiled encoding | [`Revolver::encrypt`] |
//! | RowShifter | [`Revolver::row_shifter`] |
//! | Matrix multiplication | [`Packed::multiply`] |
//! | Virtual ciphertexts | [`Images`] |
//! | vAdd, vMul, vRot | [`Images::v_add`], [`Images::v_mul`], [`Images::v_rot`] |
//! | Kernelspanner | [`SpannedKernel::encrypt`] |
//! | SumForConv | [`Images::sum_for_conv`] |
//! | Convolution | [`SpannedKernel::convolve`], [`convolve`] |
//! | ReForm | [`Images::reform`] |
//!
//! Rows and columns count from zero. Each operation states its cost in levels and, for one
//! ciphertext, in rotations.

mod convolution;
mod error;
mod images;
mod keys;
mod layout;
mod matrix;
mod packed;
mod product;
mod product_plan;
mod slots;
#[cfg(test)]
mod tests;
mod tiled;

pub use convolution::{SpannedKernel, Spanning, convolve};
pub use error::{Error, Result};
pub use images::Images;
pub use keys::{Decrypt, Encrypt, context_for};
pub use layout::Layout;
pub use matrix::{Matrix, Size};
pub use packed::Packed;
pub use product_plan::ProductPlan;
pub use tiled::Revolver;
