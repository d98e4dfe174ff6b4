//! Plans in the form of format version 1, translated into programs.
//!
//! The paper's schedule is still planned in this form. The fast schedule of version 1 is only read,
//! so that its keys, its files and its unfinished jobs go on working.

mod bound;
mod circuit;
mod fast;
mod layout;
mod paper;
mod revolver;
mod search;
mod translation;

pub(crate) use circuit::Circuit;
pub(crate) use search::PaperSearch;
pub(crate) use translation::{PlainModel, Translation};
