//! Trained networks in the clear: import, evaluation, approximation and lowering. No cryptography.
//!
//! A file becomes a [`Model`], which is a graph of a few primitive operators. [`Recipe::choose`]
//! fits that to sample images, and gives the [`blueprint`] that a compiler lays out on ciphertexts.
//!
//! ```
//! use volley_model::{Model, Recipe, Samples};
//!
//! let model = Model::load("tests/fixtures/tiny.onnx".as_ref())?;
//! let image = vec![0.5; model.input().size()];
//! let fitted = Recipe::choose(&model, &Samples { images: &image, is_calibration: true }, 0.99)?;
//! assert!((fitted.scores(&image)[0] - model.scores(&image)[0]).abs() < 1e-9);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod approximate;
mod approximation;
pub mod blueprint;
mod chain;
mod epilogue;
mod fit;
mod graph;
mod import;
mod limits;
mod linear;
mod lower;
mod model;
mod output_function;
mod passes;
mod real;
#[doc(hidden)]
pub mod sequential;
mod shape;
mod stored;
pub mod table;
#[doc(hidden)]
pub mod testing;
mod values;

pub use epilogue::Epilogue;
pub use fit::{Fitted, Recipe, Samples};
pub use import::ImportError;
pub use model::{InputHints, Model};
pub use output_function::OutputFunction;
pub use shape::Shape;
