//! Tables of numbers, as spreadsheets and scripts really save them, read a row at a time.
//!
//! The encoding, line ends, separator and decimal mark are found from the content. Rows may differ
//! in length, and what counts as a header is the caller's decision.
//!
//! ```
//! use volley_model::table::Table;
//!
//! let mut table = Table::new("a;b\r\n\r\n0,5;-2;;\r\n".as_bytes())?;
//! assert!(table.next_row()?.is_some_and(|header| header.is_text()));
//! let row = table.next_row()?.expect("a row of numbers");
//! assert_eq!((row.line(), row.numbers()?), (3, vec![0.5, -2.0]));
//! # Ok::<(), volley_model::table::TableError>(())
//! ```

mod dialect;
#[cfg(test)]
mod tests;
mod text;

use std::cell::Cell;
use std::io::{self, Chain, Cursor, Read, Take};

use dialect::DecimalMark;
use text::PlainText;

/// A row is held in memory whole, and may carry all the weights of a layer.
const MAX_ROW_BYTES: u64 = 32 << 20;
const MAX_ROW_CELLS: usize = 4 << 20;
/// How much of the text decides the separator and the decimal mark.
const SAMPLE_BYTES: u64 = 256 << 10;
/// How much of a bad cell an error quotes.
const QUOTED_CHARS: usize = 40;

/// Why a table cannot be read. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// The source failed.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The content is binary.
    #[error("it is not text; save a spreadsheet as CSV")]
    NotText,
    /// A row passes the limits.
    #[error("the row after row {0} has over 32 MiB or 4,194,304 cells; look for an unclosed quote")]
    RowTooLong(u64),
    /// A cell holds no usable number.
    #[error("row {line}, column {column} {problem}")]
    #[non_exhaustive]
    BadCell {
        /// The row, counted from 1.
        line: u64,
        /// The column, counted from 1.
        column: usize,
        /// What is wrong, and the cure.
        problem: String,
    },
}

type Source<R> = Take<Chain<Cursor<Vec<u8>>, PlainText<R>>>;

/// A table being read.
pub struct Table<R> {
    reader: csv::Reader<Source<R>>,
    record: csv::ByteRecord,
    separator: u8,
    decimal_mark: Cell<Option<DecimalMark>>,
    line: u64,
}

impl<R: Read> Table<R> {
    /// Reads the start of `source` to find how it is written.
    pub fn new(source: R) -> Result<Self, TableError> {
        let mut text = PlainText::new(source)?;
        let mut sample = Vec::new();
        text.by_ref().take(SAMPLE_BYTES).read_to_end(&mut sample)?;
        if sample.contains(&0) {
            return Err(TableError::NotText);
        }
        let declared = dialect::take_declared_separator(&mut sample);
        let sample_text = String::from_utf8_lossy(&sample);
        let separator = declared.unwrap_or_else(|| dialect::find_separator(&sample_text));
        let decimal_mark = Cell::new(dialect::find_decimal_mark(&sample_text, separator));
        let reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(separator)
            .terminator(csv::Terminator::Any(b'\n'))
            .from_reader(Cursor::new(sample).chain(text).take(MAX_ROW_BYTES));
        Ok(Self { reader, record: csv::ByteRecord::new(), separator, decimal_mark, line: 0 })
    }

    /// The next row that is neither empty nor a comment (`# ...`).
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, TableError> {
        loop {
            self.reader.get_mut().set_limit(MAX_ROW_BYTES);
            let found = self.reader.read_byte_record(&mut self.record).map_err(io::Error::from)?;
            if self.reader.get_ref().limit() == 0 || self.record.len() > MAX_ROW_CELLS {
                return Err(TableError::RowTooLong(self.line));
            }
            if !found {
                return Ok(None);
            }
            // The text always ends in a line end, so the reader now stands on the next line.
            self.line = self.reader.position().line() - 1;
            let is_empty = self.record.iter().all(|cell| clean(cell).is_empty());
            if !is_empty && !self.is_comment() {
                break;
            }
        }
        let mut cells: Vec<&str> = self.record.iter().map(clean).collect();
        if self.separator == b' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        Ok(Some(Row { cells, line: self.line, decimal_mark: &self.decimal_mark }))
    }

    /// The space tells a comment from a spreadsheet's error value, such as `#N/A`.
    fn is_comment(&self) -> bool {
        let first = &self.record[0];
        first.starts_with(b"# ") || (self.separator == b' ' && first == b"#")
    }
}

/// Strips padding, and the quotes that padding hid from the CSV reader.
fn clean(cell: &[u8]) -> &str {
    // Text in a legacy code page is a title or a remark, never a number.
    let cell = std::str::from_utf8(cell).unwrap_or("\u{fffd}").trim();
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(cell, str::trim)
}

/// A row of at least one cell.
pub struct Row<'a> {
    cells: Vec<&'a str>,
    line: u64,
    decimal_mark: &'a Cell<Option<DecimalMark>>,
}

impl Row<'_> {
    /// Its number in the file, counted from 1 as an editor or a spreadsheet does.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Its cells, without padding, quotes and the empty cells at its end.
    pub fn cells(&self) -> &[&str] {
        &self.cells
    }

    /// Whether it is all words, as a title or a header is. `NaN` and `#N/A` are not words.
    pub fn is_text(&self) -> bool {
        !self.cells.iter().any(|cell| dialect::stands_for_number(cell))
    }

    /// The finite number in a column, counted from 0.
    pub fn number(&self, column: usize) -> Result<f64, TableError> {
        let cell = self.cells.get(column).copied().unwrap_or_default();
        dialect::parse_number(cell, self.decimal_mark).map_err(|problem| {
            let shown: String = cell.chars().take(QUOTED_CHARS).collect();
            let problem = match cell {
                "" => "is empty; fill it in or remove the row".to_owned(),
                _ => format!("holds {shown:?}, {problem}"),
            };
            TableError::BadCell { line: self.line, column: column + 1, problem }
        })
    }

    /// All its cells as finite numbers.
    pub fn numbers(&self) -> Result<Vec<f64>, TableError> {
        (0..self.cells.len()).map(|column| self.number(column)).collect()
    }
}
