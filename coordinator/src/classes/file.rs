//! The file of `--classes`: a name to a line, or the same as a table or JSON saves it.
//!
//! Names may hold commas, as in `tench, Tinca tinca`, so lines are not read as a table's rows.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use crate::input::Input;
use crate::{files, text};

const MAX_BYTES: u64 = 16 << 20;
const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
const HEADER_WORDS: [&str; 12] = [
    "class",
    "classes",
    "name",
    "names",
    "classname",
    "label",
    "labels",
    "category",
    "id",
    "index",
    "number",
    "target",
];

pub(super) fn read(input: &Input, count: usize) -> Result<Vec<String>> {
    let mut bytes = Vec::new();
    match input.content() {
        Some(content) => bytes.extend_from_slice(content),
        None => drop(files::open(input)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?),
    }
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it has over 16 MiB; are these the images?");
    let text = text::decode(&bytes);
    ensure!(!text.contains('\0'), "it is not text; write the names one to a line");
    let names = match serde_json::from_str(&text) {
        Ok(json @ (Value::Array(_) | Value::Object(_))) => from_json(json)?,
        _ => from_lines(&text, count)?,
    };
    let (Some(first), Some(last)) = (names.first(), names.last()) else {
        bail!("it has no names; write them one to a line, from class 0 on");
    };
    ensure!(
        names.len() == count,
        "it has {} names, from {first:?} to {last:?}, but the model has {count} classes; write \
         one name to a line, from class 0 on, and nothing else",
        names.len()
    );
    Ok(names)
}

fn from_lines(text: &str, count: usize) -> Result<Vec<String>> {
    let lines = text.split(['\n', '\r']);
    let lines = lines.map(|line| line.trim_matches(|c: char| c.is_whitespace() || is_separator(c)));
    let is_remark = |line: &str| line.starts_with("# ") || unquote(line).starts_with("sep=");
    let mut lines: Vec<&str> = lines.filter(|l| !unquote(l).is_empty() && !is_remark(l)).collect();
    if let [only] = lines[..] {
        lines = only.trim_matches(['[', ']']).split(SEPARATORS).collect();
    }
    if let Some(names) = below_table_header(&lines, count) {
        return names;
    }
    // A header makes one line too many. With one name missing too, the count alone would miss it.
    if lines.first().is_some_and(|first| is_header(first)) {
        lines.remove(0);
    }
    let numbered = |split: fn(&str) -> Option<(usize, &str)>| {
        let each = lines.iter().map(|line| split(line).map(|(n, name)| (n, unquote(name))));
        // Names such as `2 wheels` and `4 wheels` begin with numbers too.
        each.collect::<Option<Vec<_>>>().filter(|all| all.iter().all(|(n, _)| *n <= count))
    };
    match numbered(number_before).or_else(|| numbered(number_after)) {
        Some(numbered) => in_numbered_order(numbered),
        None => Ok(lines.into_iter().map(unquote).collect()),
    }
}

/// For a spreadsheet's table, which may have titles above its header, and further columns.
fn below_table_header(lines: &[&str], count: usize) -> Option<Result<Vec<String>>> {
    let table = &lines[lines.len().checked_sub(count + 1)?..];
    let separator = SEPARATORS.into_iter().find(|&separator| table[0].contains(separator))?;
    let text = table.join("\n");
    let mut reader = csv::ReaderBuilder::new();
    let mut reader = reader.delimiter(separator as u8).flexible(true).from_reader(text.as_bytes());
    let header = reader.headers().ok()?.clone();
    let rows: Vec<_> = reader.records().collect::<Result<_, _>>().ok()?;
    if rows.len() != count || rows.iter().any(|row| row.len() > header.len()) {
        return None;
    }
    let named = (0..header.len()).filter(|&column| is_header(&header[column]));
    let mut columns = named.filter_map(|column| {
        rows.iter().map(|row| row.get(column).map(unquote)).collect::<Option<Vec<_>>>()
    });
    let numbers_in = |cells: &[String]| -> Option<Vec<usize>> {
        cells.iter().map(|cell| cell.strip_suffix(".0").unwrap_or(cell).parse().ok()).collect()
    };
    let names = columns.clone().find(|cells| numbers_in(cells).is_none())?;
    let numbers = columns.find_map(|cells| numbers_in(&cells))?;
    Some(in_numbered_order(numbers.into_iter().zip(names).collect()))
}

fn is_separator(c: char) -> bool {
    SEPARATORS.contains(&c)
}

fn is_header(line: &str) -> bool {
    let line = line.to_lowercase();
    let mut words = line.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    // `target` alone is a likely name for a class.
    line != "target" && words.clone().count() > 0 && words.all(|word| HEADER_WORDS.contains(&word))
}

/// `0,cat`, `0: cat` or `0 cat`.
fn number_before(line: &str) -> Option<(usize, &str)> {
    let (number, name) = line.split_once(|c| is_separator(c) || c == ':' || c == ' ')?;
    let name = name.trim_start_matches(|c| is_separator(c) || c == ' ');
    Some((unquote(number).trim_end_matches(['.', ')']).parse().ok()?, name))
}

/// `cat,0`. A space does not part them, since `grade 0` is one name.
fn number_after(line: &str) -> Option<(usize, &str)> {
    let (name, number) = line.rsplit_once(|c| is_separator(c) || c == ':')?;
    Some((unquote(number).parse().ok()?, name))
}

fn unquote(text: &str) -> String {
    let text = text.trim();
    let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
    let inside = inside('"').or_else(|| inside('\''));
    inside.map_or_else(|| text.to_owned(), |inside| inside.trim().replace("\"\"", "\""))
}

/// The numbers may begin at 0 or at 1.
fn in_numbered_order(mut numbered: Vec<(usize, String)>) -> Result<Vec<String>> {
    numbered.sort();
    let first = numbered.first().map_or(0, |(number, _)| 1.min(*number));
    for (expected, (number, name)) in (first..).zip(&numbered) {
        ensure!(
            *number == expected,
            "{name:?} has the number {number}, where {expected} is due; number each class once, \
             from 0 on"
        );
    }
    Ok(numbered.into_iter().map(|(_, name)| name).collect())
}

/// A list, an `id2label` or a `class_to_idx`.
fn from_json(json: Value) -> Result<Vec<String>> {
    const CURE: &str = "its JSON is no list of names; write one like [\"cat\", \"dog\"]";
    let name_in = |value: Value| match value {
        Value::String(name) => Some(name),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    };
    let entry = |(key, value): (String, Value)| match value.as_u64() {
        Some(number) => Some((number as usize, key)),
        None => Some((key.parse().ok()?, name_in(value)?)),
    };
    match json {
        Value::Array(list) => list.into_iter().map(name_in).collect::<Option<_>>().context(CURE),
        Value::Object(map) => {
            in_numbered_order(map.into_iter().map(entry).collect::<Option<_>>().context(CURE)?)
        }
        _ => bail!(CURE),
    }
}
