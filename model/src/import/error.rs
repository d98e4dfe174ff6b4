//! Why a model is refused, with every node at fault in one message.

use crate::graph::Origin;
use std::fmt::Write;
use std::path::{Path, PathBuf};

const NAMES_SHOWN: usize = 20;
const CHARS_SHOWN: usize = 100;

/// Why a model cannot be read. Its message names the file, the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[error("cannot use the model{}: {cause}", file_name(path.as_deref()))]
pub struct ImportError {
    path: Option<PathBuf>,
    cause: String,
}

fn file_name(path: Option<&Path>) -> String {
    path.map(|path| format!(" {}", path.display())).unwrap_or_default()
}

impl ImportError {
    pub(crate) fn new(cause: String) -> Self {
        Self { path: None, cause }
    }

    pub(crate) fn in_file(path: &Path, cause: String) -> Self {
        Self { path: Some(path.to_owned()), cause }
    }
}

/// A node that cannot be evaluated, with the cause and the cure.
pub(crate) struct Problem {
    pub origin: Origin,
    pub cause: String,
}

/// One line for each operator and cause, in the order of the graph.
pub(super) fn list_problems(mut problems: Vec<Problem>) -> String {
    problems.sort_by_key(|problem| problem.origin.position);
    problems.dedup_by_key(|problem| problem.origin.position);
    let mut text = match problems.len() {
        1 => "1 node is not supported:".to_owned(),
        count => format!("{count} nodes are not supported:"),
    };
    let mut groups = std::collections::BTreeMap::<_, Vec<&Origin>>::new();
    for Problem { origin, cause } in &problems {
        groups.entry((&origin.operator, cause)).or_default().push(origin);
    }
    let mut groups: Vec<_> = groups.into_iter().collect();
    groups.sort_by_key(|(_, origins)| origins[0].position);
    for ((operator, cause), origins) in groups {
        let mut names: Vec<_> = origins.iter().take(NAMES_SHOWN).map(|o| o.name.clone()).collect();
        if origins.len() > NAMES_SHOWN {
            names.push(format!("and {} more", origins.len() - NAMES_SHOWN));
        }
        let _ = write!(text, "\n  {operator} ({}): {cause}", names.join(", "));
    }
    text
}

/// Text from the file, made short and safe for a terminal.
pub(super) fn printable(text: &str) -> String {
    text.chars().take(CHARS_SHOWN).map(|c| if c.is_control() { '?' } else { c }).collect()
}
