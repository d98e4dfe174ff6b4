//! The `volley` command.

mod images;
mod output_file;
mod predictions;
mod report;

fn main() {}
