//! How a table separates its cells and spells its numbers.

use std::cell::Cell;

/// In order of precedence: next to a semicolon or a tab, a comma is a decimal mark.
const SEPARATORS: [u8; 5] = *b";\t|, ";
const MISSING_VALUES: [&str; 5] = ["na", "n/a", "null", "none", "<na>"];
const MINUS_SIGN: char = '\u{2212}';

#[derive(Clone, Copy, PartialEq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

/// Removes Excel's `sep=;` line, but not its line end, so that rows keep their numbers.
pub(super) fn take_declared_separator(sample: &mut Vec<u8>) -> Option<u8> {
    let (separator, length) = match sample[..] {
        [b's', b'e', b'p', b'=', separator, b'\n', ..] => (separator, 5),
        [b'"', b's', b'e', b'p', b'=', separator, b'"', b'\n', ..] => (separator, 7),
        _ => return None,
    };
    SEPARATORS.contains(&separator).then(|| {
        sample.drain(..length);
        separator
    })
}

/// Each line gives one vote for each time its separator occurs, so data outweighs a title.
pub(super) fn find_separator(sample: &str) -> u8 {
    let mut votes = SEPARATORS.map(|separator| (0, separator));
    for line in sample.lines().filter(|line| !line.starts_with("# ")) {
        let unquoted: String = line.trim().split('"').step_by(2).collect();
        let Some((total, separator)) = votes.iter_mut().find(|v| unquoted.contains(v.1 as char))
        else {
            continue;
        };
        let is_prose =
            *separator == b' ' && !unquoted.split(' ').next().is_some_and(stands_for_number);
        if !is_prose {
            *total += unquoted.matches(*separator as char).count();
        }
    }
    let voted = votes.into_iter().rev().filter(|&(total, _)| total > 0);
    voted.max_by_key(|&(total, _)| total).map_or(b',', |(_, separator)| separator)
}

/// The mark of the first number whose mark cannot be a thousands separator.
pub(super) fn find_decimal_mark(sample: &str, separator: u8) -> Option<DecimalMark> {
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(sample.as_bytes());
    let mark_in = |row: csv::StringRecord| {
        // The last cell may be cut by the end of the sample.
        let whole_cells = row.iter().map(str::trim).take(row.len().saturating_sub(1));
        let mut telling = whole_cells.filter(|cell| !may_be_thousands(cell));
        telling.find_map(|cell| mark_of(cell).filter(|_| parse_with_either_mark(cell).is_some()))
    };
    reader.records().flatten().find_map(mark_in)
}

/// Whether the cell is a number, or what programs write in place of one.
pub(super) fn stands_for_number(cell: &str) -> bool {
    let is_error_value = cell.starts_with('#') && (cell.ends_with(['!', '?']) || cell == "#N/A");
    let is_other_digits = !cell.is_empty() && cell.chars().all(char::is_numeric);
    is_error_value
        || is_other_digits
        || parse_with_either_mark(cell).is_some()
        || MISSING_VALUES.iter().any(|missing| cell.eq_ignore_ascii_case(missing))
}

/// A table keeps to one decimal mark: the other one could be a thousands separator.
pub(super) fn parse_number(
    cell: &str,
    table_mark: &Cell<Option<DecimalMark>>,
) -> Result<f64, &'static str> {
    let value = parse_with_either_mark(cell).ok_or(
        "which is not a number; write it like -1234.5, with no unit or thousands separator",
    )?;
    if !value.is_finite() {
        return Err("which is not a finite number; replace it or remove the row");
    }
    let Some(mark) = mark_of(cell) else { return Ok(value) };
    match table_mark.get() {
        Some(known) if known != mark => {
            return Err("but other cells use another decimal mark; \
                        save the table with one decimal mark and no thousands separators");
        }
        None if mark == DecimalMark::Comma && may_be_thousands(cell) => {
            return Err("whose comma may mark decimals or thousands; \
                        save the table with decimal points and no thousands separators");
        }
        _ => table_mark.set(Some(mark)),
    }
    Ok(value)
}

fn parse_with_either_mark(cell: &str) -> Option<f64> {
    cell.parse().or_else(|_| cell.replace(',', ".").replace(MINUS_SIGN, "-").parse()).ok()
}

fn mark_of(cell: &str) -> Option<DecimalMark> {
    cell.bytes().find_map(|byte| match byte {
        b'.' => Some(DecimalMark::Point),
        b',' => Some(DecimalMark::Comma),
        _ => None,
    })
}

/// True of `1,234` and `12.500`, but not of `0,234` or `1,25`.
fn may_be_thousands(cell: &str) -> bool {
    let unsigned = cell.trim_start_matches(['-', '+', MINUS_SIGN]);
    unsigned.split_once(['.', ',']).is_some_and(|(whole, rest)| {
        (1..=3).contains(&whole.len())
            && !whole.starts_with('0')
            && rest.len() == 3
            && rest.bytes().all(|byte| byte.is_ascii_digit())
    })
}
