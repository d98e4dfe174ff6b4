//! From a trained network to its encrypted evaluation: import, plan, keys and stages.

mod model;
pub mod table;

pub use model::{Model, OutputFunction, Shape};
