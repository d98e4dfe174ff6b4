//! Labels in JSON: a list, a list of records, or an object from file names to labels.

use std::io::Read;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Map, Value};

use super::unchecked::{Label, Unchecked, one_hot_class};
use crate::images::columns::Header;
use crate::text;

const MAX_BYTES: u64 = 256 << 20;

pub(super) fn read(source: impl Read) -> Result<Unchecked> {
    let mut bytes = Vec::new();
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() as u64 <= MAX_BYTES, "it has over 256 MiB; save the labels as .npy");
    let text = text::decode(&bytes);
    let documents = serde_json::Deserializer::from_str(&text).into_iter();
    let documents: Vec<Value> = documents.collect::<Result<_, _>>().map_err(|error| {
        anyhow!("it is not valid JSON ({error}); save it again, as with json.dump")
    })?;
    // Several are JSON Lines.
    let labels = match <[Value; 1]>::try_from(documents) {
        Ok([only]) => from_value(only)?,
        Err(lines) => from_list(lines)?,
    };
    ensure!(!labels.labels.is_empty(), "it holds no labels; give one for each image");
    Ok(labels)
}

fn from_value(value: Value) -> Result<Unchecked> {
    let mut object = match value {
        Value::Object(object) => object,
        Value::Array(list) => return from_list(list),
        _ => bail!("it is no list of labels; write one like [7, 2, 1]"),
    };
    match (take(&mut object, Header::label_column), take(&mut object, Header::file_column)) {
        // A table by columns, as pandas writes it.
        (Some(labels @ (Value::Array(_) | Value::Object(_))), files) => {
            let labels = from_value(labels)?;
            let Some(files) = files else { return Ok(labels) };
            let files: Vec<String> = column(files).iter().map(|(_, file)| text_of(file)).collect();
            ensure!(files.len() == labels.labels.len(), "it has not as many files as labels");
            Ok(Unchecked { files: Some(files), ..labels })
        }
        (Some(label), file) => {
            let files = file.map(|file| vec![text_of(&file)]);
            Ok(Unchecked { files, ..from_list(vec![label])? })
        }
        (None, _) => {
            let (files, labels): (Vec<_>, Vec<_>) = column(object.into()).into_iter().unzip();
            let order_is_known = files.iter().all(|key| key.parse::<u64>().is_ok());
            let labels = from_list(labels)?;
            Ok(Unchecked { files: Some(files), needs_file_names: !order_is_known, ..labels })
        }
    }
}

/// The entries of a list or an object, those with numbers for keys in the numbers' order.
fn column(value: Value) -> Vec<(String, Value)> {
    let mut entries: Vec<(String, Value)> = match value {
        Value::Object(object) => object.into_iter().collect(),
        Value::Array(list) => list.into_iter().map(|value| (String::new(), value)).collect(),
        _ => Vec::new(),
    };
    entries.sort_by_key(|(key, _)| key.parse::<u64>().ok());
    entries
}

fn from_list(list: Vec<Value>) -> Result<Unchecked> {
    let (mut labels, mut files) = (Vec::new(), Vec::new());
    for (row, mut entry) in list.into_iter().enumerate() {
        if let Value::Object(record) = &mut entry {
            files.extend(take(record, Header::file_column).as_ref().map(text_of));
            entry = take(record, Header::label_column).unwrap_or_default();
        }
        labels.push(label_of(&entry).with_context(|| {
            format!(
                "row {row} (counted from 0) has no label; give a number, a name, a one-hot list \
                 or a record with a `label`"
            )
        })?);
    }
    let files = (files.len() == labels.len()).then_some(files);
    Ok(Unchecked { labels, files, ..Unchecked::default() })
}

fn label_of(value: &Value) -> Option<Label> {
    match value {
        Value::Number(number) => number.as_f64().map(Label::Number),
        Value::Bool(_) | Value::String(_) => Some(Label::of_text(&text_of(value))),
        Value::Array(list) if list.len() == 1 => label_of(&list[0]),
        Value::Array(list) => {
            let cells = list.iter().map(|cell| cell.as_f64().unwrap_or(f64::NAN));
            one_hot_class(cells).map(Label::Number)
        }
        Value::Null | Value::Object(_) => None,
    }
}

fn text_of(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// Removes the entry that `find` would pick among a table's columns.
fn take(object: &mut Map<String, Value>, find: fn(&Header) -> Option<usize>) -> Option<Value> {
    let header = Header { line: 0, names: object.keys().map(|key| key.to_lowercase()).collect() };
    let key = object.keys().nth(find(&header)?)?.clone();
    object.remove(&key)
}
