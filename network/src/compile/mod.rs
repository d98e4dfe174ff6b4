//! From a blueprint to a program, one small pass a file.
//!
//! `draft` runs the passes for one ring and batch size: `lay_out` gives each tensor its layout,
//! `levels` places bootstraps, `stages` cuts the work up, and `lower` records the program. `settings`
//! compares drafts by counting, and `search` finds the scale by trying the best on plain slots.

mod arrange;
mod balance;
mod candidates;
mod cost;
mod describe;
mod design;
mod draft;
mod lay_out;
mod layout;
mod levels;
mod lower;
mod search;
mod settings;
mod slots;
mod stages;
mod trial;
mod tuning;
mod wiring;

pub(crate) use design::Design;
pub(crate) use lower::Compiled;
pub(crate) use search::Request;
pub(crate) use settings::speed_up;
