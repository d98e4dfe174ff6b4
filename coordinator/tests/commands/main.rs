//! The two programs as users run them, on a tiny network and a real Redis.
//!
//! `cargo test --workspace` builds `volley-worker` first, since that package has tests of its own.

mod access;
mod answers;
mod bad_files;
mod cases;
mod evaluate;
mod faults;
mod jobs;
mod monitoring;
mod resuming;
mod roles;
mod run;
mod soak;
mod stores;
mod support;
mod usage;
