//! A table as rows of text, however a spreadsheet saved it.

use std::io::{self, Read};

use itertools::Itertools;

use crate::files::{Format, Opened};

const LARGEST_TEXT: u64 = 128 << 20;
const LONGEST_LINE: usize = 1 << 20;
const MOST_CELLS: usize = 1 << 24;
/// What a narrower row counts as, for the memory that it takes.
const CELLS_A_ROW: usize = 8;
/// Of two that divide a table equally well, the later is the likelier to be part of a cell.
const DELIMITERS: [u8; 5] = *b"\t;|, ";
/// The rows by which the delimiter is judged.
const SAMPLE: usize = 200;

/// Each cell is trimmed. A row keeps its empty cells, and an empty line is no row.
pub(crate) type Rows = Vec<Vec<String>>;

/// The text of a table. What is not Unicode is taken for Excel's default in Western languages.
pub(crate) fn text(opened: Opened) -> io::Result<String> {
    if !matches!(opened.format, Format::Text | Format::Empty) {
        return Err(io::Error::other("it is not text; save it as CSV, with a name in each row"));
    }
    let mut bytes = Vec::new();
    if opened.into_utf8().take(LARGEST_TEXT + 1).read_to_end(&mut bytes)? as u64 > LARGEST_TEXT {
        return Err(io::Error::other(format!("it is over the limit of {} MiB for a table", LARGEST_TEXT >> 20)));
    }
    let in_western = |bytes: &[u8]| encoding_rs::WINDOWS_1252.decode(bytes).0.into_owned();
    Ok(String::from_utf8(bytes).unwrap_or_else(|error| in_western(error.as_bytes())))
}

pub(crate) fn rows(text: &str) -> io::Result<Rows> {
    if text.split(['\r', '\n']).any(|line| line.len() > LONGEST_LINE) {
        return Err(io::Error::other(format!("a line is over the limit of {} MiB", LONGEST_LINE >> 20)));
    }
    let (delimiter, table) = match text.trim_start_matches('"').as_bytes() {
        // Excel's own way to state it.
        [b's', b'e', b'p', b'=', stated, ..] => (*stated, text.split_once(['\r', '\n']).unwrap_or_default().1),
        _ => (DELIMITERS.into_iter().rev().max_by_key(|each| evenly_divided(text, *each)).unwrap_or(b','), text),
    };
    let mut cells = 0;
    let within_limit = |row: Vec<String>| {
        cells += row.len().max(CELLS_A_ROW);
        let too_many = || {
            io::Error::other(format!(
                "it has more than the limit of {MOST_CELLS} cells, or {} rows",
                MOST_CELLS / CELLS_A_ROW
            ))
        };
        if cells <= MOST_CELLS { Ok(row) } else { Err(too_many()) }
    };
    divided(table, delimiter).map(within_limit).collect()
}

fn divided(text: &str, delimiter: u8) -> impl Iterator<Item = Vec<String>> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes());
    reader.into_records().flatten().map(move |record| {
        let cells = record.iter().filter(|cell| delimiter != b' ' || !cell.is_empty());
        cells.map(|cell| unwrapped(cell.trim()).to_owned()).collect()
    })
}

/// Without the quotes that follow a space, or the `="…"` that keeps Excel from changing a cell.
fn unwrapped(cell: &str) -> &str {
    let quoted = cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    quoted.map_or(cell, str::trim)
}

/// How many of the first rows it cuts into the same number of cells. Spaces, which any title has, count half.
fn evenly_divided(text: &str, delimiter: u8) -> usize {
    let widths = divided(text, delimiter).take(SAMPLE).map(|row| row.len()).filter(|width| *width > 1);
    let rows = widths.counts().into_values().max().unwrap_or(0);
    if delimiter == b' ' { rows } else { 2 * rows }
}
