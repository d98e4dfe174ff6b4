use super::*;

/// The rows of numbers with their line numbers, after any title and header.
fn read(source: impl Read) -> Result<Vec<(u64, Vec<f64>)>, TableError> {
    let mut table = Table::new(source)?;
    let mut rows = Vec::new();
    while let Some(row) = table.next_row()? {
        if !(rows.is_empty() && row.is_text()) {
            rows.push((row.line(), row.numbers()?));
        }
    }
    Ok(rows)
}

fn values(bytes: &[u8]) -> Vec<Vec<f64>> {
    read(bytes).unwrap().into_iter().map(|(_, row)| row).collect()
}

fn error(text: &str) -> String {
    read(text.as_bytes()).unwrap_err().to_string()
}

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

#[test]
fn every_dialect_gives_the_same_numbers() {
    let expected = [vec![1.234, -2.5, 30.0], vec![0.25], vec![4.0, 5.0, 6.0]];
    for text in [
        "1.234,-2.5,30\n0.25\n4,5,6",
        "\u{feff}1.234,-2.5,3E+1\r\n0.25\r\n4,5,6\r\n",
        "1.234,-2.5,30\r0.25\n4,5,6\r\n",
        "1,234;-2,5;30\n0,25\n4;5;6\n",
        "sep=;\r\n1,234;-2,5;30\r\n0,25;;\r\n;;\r\n4;5;6\r\n",
        "1,234\t\u{2212}2,5\t30\n0,25\n4\t5\t6\n",
        "\"1,234\",\"-2,5\",30\n\"0,25\"\n4,5,6\n",
        " 1.234 , \"-2.5\",\u{a0}30,\n   \n\n0.25,,,\n4,5,6,\t\n",
        "  1.234  -2.5 30\n0.25\n4 5 6 \n",
        "# Exported; today\nDigits; all of them\n\na,\"b\nc\",d\n1.234,-2.5,30\n0.25\n4,5,6\n",
    ] {
        assert_eq!(values(text.as_bytes()), expected, "{text:?}");
        let unmarked = text.trim_start_matches('\u{feff}');
        for bytes_of in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(values(&utf16(&format!("\u{feff}{unmarked}"), bytes_of)), expected);
            assert_eq!(values(&utf16(unmarked, bytes_of)), expected, "{text:?}");
        }
    }
}

#[test]
fn a_title_in_a_legacy_code_page_is_text() {
    assert_eq!(values(b"Gr\xf6\xdfe 3\n7\n2\n"), [[7.0], [2.0]]);
    assert_eq!(values(b"Set 3\n7\n2\n"), [[7.0], [2.0]]);
}

#[test]
fn rows_keep_their_numbers_across_chunks_and_empty_lines() {
    let text = format!("sep=,\r\n{}", "1,22\r\n\r\n,\r".repeat(40_000));
    for bytes in [text.clone().into_bytes(), utf16(&text, u16::to_le_bytes)] {
        let rows = read(&bytes[..]).unwrap();
        assert_eq!(rows.len(), 40_000);
        for (row, line) in rows.into_iter().zip((2..).step_by(3)) {
            assert_eq!(row, (line, vec![1.0, 22.0]));
        }
    }
}

#[test]
fn a_bad_cell_is_named() {
    for (text, expected) in [
        ("1,2\n\n3,NaN\n", "row 3, column 2 holds \"NaN\", which is not a finite number"),
        ("1,2\r3,1e999", "row 2, column 2 holds \"1e999\", which is not a finite number"),
        ("#N/A\n3\n", "row 1, column 1 holds \"#N/A\", which is not a number"),
        ("n/a\n3\n", "row 1, column 1 holds \"n/a\", which is not a number"),
        ("７\n3\n", "row 1, column 1 holds \"７\", which is not a number"),
        ("1,,2\n", "row 1, column 2 is empty"),
        ("1;1.200,5\n", "row 1, column 2 holds \"1.200,5\", which is not a number"),
        ("1.200;0,5;1\n", "row 1, column 1 holds \"1.200\", but other cells use another"),
        ("3,\"1,200\"\n", "row 1, column 2 holds \"1,200\", whose comma may mark"),
        ("PK\u{3}\u{4}\0\0", "it is not text"),
    ] {
        assert!(error(text).starts_with(expected), "{text:?}: {}", error(text));
    }
}

#[test]
fn cut_utf16_is_refused() {
    let bytes = utf16("\u{feff}1,25", u16::to_le_bytes);
    let error = read(&bytes[..bytes.len() - 1]).unwrap_err();
    assert!(error.to_string().contains("middle of a character"), "{error}");
}

#[test]
fn an_endless_row_is_refused() {
    let error = read(b"1,2\n\"".chain(io::repeat(b'7'))).unwrap_err();
    assert!(matches!(error, TableError::RowTooLong(1)), "{error}");
}
