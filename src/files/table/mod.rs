//! Tables of numbers in text, as spreadsheets and data frames save them.

pub(crate) mod cells;
pub(crate) mod records;
mod row;

use std::io::{self, Cursor, Read};

use itertools::Itertools;

use super::Opened;
pub(crate) use row::Row;
use row::{Notation, looks_numeric};

/// A file's first bytes, in which the delimiter is looked for.
const SAMPLE: u64 = 1 << 16;
/// Lines that may stand above the numbers.
const LONGEST_PREAMBLE: usize = 20;
/// A first row that counts up this far is pandas's header, not data.
const COUNTING_HEADER: usize = 16;

/// Hands each row of data to `take`.
///
/// Titles, a header, units, blank rows, empty columns at the ends and a named index column are left out.
pub(crate) fn for_each_row(
    opened: Opened,
    longest_line: usize,
    mut take: impl FnMut(&mut Row) -> Result<(), String>,
) -> io::Result<()> {
    let mut text = opened.into_utf8();
    let mut sample = Vec::new();
    text.by_ref().take(SAMPLE).read_to_end(&mut sample)?;
    let delimiter = delimiter(&sample);
    let guarded = LineGuard { source: Cursor::new(sample).chain(text), longest_line, length: 0, has_digit: false };
    let mut reader =
        csv::ReaderBuilder::new().delimiter(delimiter).has_headers(false).flexible(true).from_reader(guarded);
    let mut record = csv::ByteRecord::new();
    let mut notation = Notation::new(delimiter);
    let mut header = Vec::<String>::new();
    let mut preamble = 0;
    let mut columns = None;
    while reader.read_byte_record(&mut record).map_err(io::Error::other)? {
        let line = record.position().map_or(0, csv::Position::line);
        let fault = |cause: String| io::Error::other(format!("line {line}: {cause}"));
        let mut cells: Vec<&[u8]> =
            record.iter().map(trim).filter(|cell| delimiter != b' ' || !cell.is_empty()).collect();
        cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
        if cells.is_empty() {
            continue;
        }
        if columns.is_none() && is_heading(&cells, header.len() == cells.len()).map_err(fault)? {
            preamble += 1;
            if preamble > LONGEST_PREAMBLE {
                return Err(fault("there is still no row of numbers; is this the right file?".into()));
            }
            // A row of units repeats itself, and the names above it do not.
            let is_under_header = (cells.len()..=record.len()).contains(&header.len());
            if !is_under_header || 2 * cells.iter().unique().count() > header.iter().unique().count() {
                header = cells.iter().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect();
            }
            continue;
        }
        let Columns { width, margin, skipped, has_heading, ends_in_blank } =
            *columns.get_or_insert_with(|| Columns::new(&mut header, &cells, record.len()));
        if cells.len() > width || record.len() < width || cells.iter().take(margin).any(|cell| !cell.is_empty()) {
            let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
            let usual = width - margin;
            return Err(fault(format!(
                "it has {filled} values, but the table began with {usual}; fill the empty cells"
            )));
        }
        let cells = cells.get(skipped..).unwrap_or_default();
        let header = &header[..];
        let notation = &mut notation;
        let width = width - skipped;
        let ends_in_blank = ends_in_blank && delimiter != b' ';
        take(&mut Row { header, has_heading, ends_in_blank, width, cells, skipped, notation }).map_err(fault)?;
    }
    if columns.is_some() { Ok(()) } else { Err(io::Error::other("there is no row of numbers in it")) }
}

#[derive(Clone, Copy)]
struct Columns {
    width: usize,
    /// Columns at the left that must be empty all the way down.
    margin: usize,
    /// The margin and any index.
    skipped: usize,
    has_heading: bool,
    ends_in_blank: bool,
}

impl Columns {
    /// From the first row of numbers, which had `slots` cells before the empty ones at its end were
    /// cut. Leaves in `header` the names of the columns that count, or nothing if it was a title.
    fn new(header: &mut Vec<String>, cells: &[&[u8]], slots: usize) -> Self {
        let has_heading = !header.is_empty() && (cells.len() - 1..=slots).contains(&header.len());
        if !(cells.len()..=slots).contains(&header.len()) {
            header.clear();
        }
        let is_margin =
            |(column, cell): &(usize, &&[u8])| cell.is_empty() && header.get(*column).is_none_or(String::is_empty);
        let width = cells.len().max(header.len());
        let margin = cells.iter().enumerate().take_while(is_margin).count();
        let skipped = header.iter().take_while(|name| is_index(name)).count().max(margin);
        header.drain(..skipped.min(header.len()));
        Self { width, margin, skipped, has_heading, ends_in_blank: slots > width }
    }
}

fn trim(cell: &[u8]) -> &[u8] {
    match cell {
        [b'0'..=b'9'] | [b'0'..=b'9', .., b'0'..=b'9'] => cell,
        _ => str::from_utf8(cell).map_or(cell, |text| text.trim().trim_matches('"').as_bytes()),
    }
}

fn is_index(name: &str) -> bool {
    let name = name.to_lowercase();
    matches!(&*name, "" | "index" | "id") || name.starts_with("unnamed:")
}

/// Judged on the line with the most digits. A comma comes late because it may be a decimal sign.
fn delimiter(sample: &[u8]) -> u8 {
    let digits = |line: &&[u8]| line.iter().filter(|byte| byte.is_ascii_digit()).count();
    let lines = sample.split(|byte| b"\r\n".contains(byte)).filter(|line| digits(line) > 0);
    let has_few_letters =
        |line: &&[u8]| line.iter().filter(|byte| byte.is_ascii_alphabetic()).count() * 4 <= line.len();
    // Where the rows have names, every line may have many letters.
    let line = lines.clone().filter(has_few_letters).max_by_key(digits).or(lines.clone().next_back()).unwrap_or(sample);
    let count = |delimiter: u8| line.trim_ascii().iter().filter(|byte| **byte == delimiter).count();
    // A semicolon among hundreds of commas is part of a note.
    let divides = |delimiter: &u8| count(*delimiter) > 0 && 8 * count(*delimiter) >= count(b',');
    b";\t|, ".iter().copied().find(divides).unwrap_or(b',')
}

/// A row of mostly words, or of column numbers. A row of data with one slip is neither.
fn is_heading(cells: &[&[u8]], after_header: bool) -> Result<bool, String> {
    let filled = cells.iter().filter(|cell| !cell.is_empty());
    let numbers: Vec<f64> =
        filled.clone().filter_map(|cell| String::from_utf8_lossy(cell).replace([',', '−'], "").parse().ok()).collect();
    if 2 * filled.clone().filter(|cell| looks_numeric(cell)).count() < filled.count()
        || cells[0] == b"#"
        || cells[0].starts_with(b"# ")
    {
        return Ok(true);
    }
    let plain = cells.iter().all(|cell| !cell.iter().any(|byte| b".,/".contains(byte)));
    let counts = plain
        && !after_header
        && numbers.len() > 1
        && numbers[0] <= 1.0
        && numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
    match counts {
        true if numbers.len() >= COUNTING_HEADER || (numbers[0] == 0.0 && numbers.len() < cells.len()) => Ok(true),
        true if numbers[0] == 0.0 => Err("0, 1, 2… may be a header or data; put a header of names on top".into()),
        _ => Ok(false),
    }
}

/// Fails once too many bytes pass without ending a line of numbers, before they fill the memory.
struct LineGuard<R> {
    source: R,
    longest_line: usize,
    length: usize,
    has_digit: bool,
}

impl<R: Read> Read for LineGuard<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        let chunk = &buffer[..count];
        let last_end = chunk.iter().rposition(|byte| b"\r\n".contains(byte));
        let (ended, open) = chunk.split_at(last_end.map_or(0, |end| end + 1));
        if last_end.is_some() && (self.has_digit || ended.iter().any(u8::is_ascii_digit)) {
            self.length = open.len();
            self.has_digit = false;
        } else {
            self.length += count;
        }
        self.has_digit |= open.iter().any(u8::is_ascii_digit);
        if self.length > self.longest_line {
            return Err(io::Error::other(format!("a line is over the limit of {} MiB", self.longest_line >> 20)));
        }
        Ok(count)
    }
}
