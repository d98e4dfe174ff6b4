//! From a trained network to its encrypted evaluation: import, plan, keys and stages.

pub mod approximate;
mod import;
mod model;
pub mod table;

pub use import::ImportError;
pub use model::{Model, OutputFunction, Shape};
