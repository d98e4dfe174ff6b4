//! The code of the `volley` command, which the Python package shares.
//!
//! It is no promised interface. Programs in Rust build on `volley-network`.

#![doc(hidden)]
#![allow(missing_docs)]

pub mod answers;
mod batch_file;
mod calibration;
mod classes;
pub mod cli;
pub mod commands;
pub mod files;
pub mod images;
pub mod input;
pub mod interrupt;
mod job;
mod local_worker;
mod output;
mod output_file;
mod pipeline;
mod plain_model;
mod planning;
pub mod progress;
pub mod report;
mod scale_check;
mod signature;
mod text;
mod threads;
mod timing;
