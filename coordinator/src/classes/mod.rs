//! A model's classes, and the names that they go by.

mod file;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use anyhow::{Context, Result};
use icu_normalizer::ComposingNormalizerBorrowed;

use crate::files;
use crate::input::Input;

#[derive(Clone)]
pub struct Classes {
    count: usize,
    /// The model's own names, and then those of `--classes`.
    namings: Vec<Naming>,
}

/// One name for each class.
#[derive(Clone)]
pub struct Naming {
    names: Vec<String>,
    /// `None` for a name that several classes share.
    by_key: HashMap<String, Option<usize>>,
}

impl Classes {
    pub fn new(count: usize) -> Self {
        Self { count, namings: Vec::new() }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn add_names(&mut self, names: Vec<String>) {
        let mut by_key = HashMap::new();
        for (class, name) in names.iter().enumerate() {
            by_key.entry(key(name)).and_modify(|shared| *shared = None).or_insert(Some(class));
        }
        self.namings.push(Naming { names, by_key });
    }

    pub fn read_names(&mut self, input: &Input) -> Result<()> {
        let names = file::read(input, self.count);
        self.add_names(names.with_context(|| files::unusable("class names", input))?);
        Ok(())
    }

    pub fn are_named(&self) -> bool {
        !self.namings.is_empty()
    }

    /// The names to show, unless they only repeat the classes' numbers.
    pub fn names(&self) -> Option<&[String]> {
        let names = &self.namings.last()?.names;
        names.iter().enumerate().any(|(class, name)| *name != class.to_string()).then_some(names)
    }

    /// The user's first.
    pub fn namings(&self) -> impl Iterator<Item = &Naming> {
        self.namings.iter().rev()
    }

    /// Whether `text` is a class's name, and no number.
    pub fn is_name(&self, text: &str) -> bool {
        text.parse::<f64>().is_err() && self.namings().any(|it| it.by_key.contains_key(&key(text)))
    }
}

impl Naming {
    /// The only class of that name.
    pub fn find(&self, name: &str) -> Option<usize> {
        *self.by_key.get(&key(name))?
    }
}

/// `Ankle_boot` is `ankle boot`, and `7.0` is `7`. macOS spells `ä` in folders' names as two characters.
fn key(name: &str) -> String {
    let name = ComposingNormalizerBorrowed::new_nfc().normalize(name);
    if let Ok(number) = name.trim().parse::<f64>() {
        return number.to_string();
    }
    let words = name.split(|c: char| c == '_' || c.is_whitespace()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ").to_lowercase()
}
