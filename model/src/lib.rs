//! Trained networks in the clear: import, evaluation and approximation. No cryptography.

pub mod approximate;
pub mod blueprint;
mod import;
mod model;
#[doc(hidden)]
pub mod sequential;
pub mod table;

pub use import::ImportError;
pub use model::{Model, OutputFunction, Shape};
