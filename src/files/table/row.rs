//! One row of a table, and the ways in which people write a number.

use std::borrow::Cow;

/// What spreadsheets and data frames put where a number is missing.
const MISSING: [&str; 5] = ["na", "n/a", "nan", "null", "none"];

/// The cells of a row, without any margin and index.
pub(crate) struct Row<'a> {
    /// The columns' names, or nothing.
    pub header: &'a [String],
    /// Whether there is a header, be it one that lacks a corner above the rows' names, as R's does.
    pub has_heading: bool,
    /// Whether an empty column without a name follows the table's.
    pub ends_in_blank: bool,
    /// The table's columns. Empty cells at the end of the row are not among `cells`.
    pub width: usize,
    pub(super) cells: &'a [&'a [u8]],
    /// The columns of the file before the first of these.
    pub(super) skipped: usize,
    pub(super) notation: &'a mut Notation,
}

impl Row<'_> {
    /// Whether the cell is a name or a note, and neither a number nor the mark of a missing one.
    pub(crate) fn is_word(&self, column: usize) -> bool {
        let text = self.cells.get(column).map_or(Cow::Borrowed(""), |cell| String::from_utf8_lossy(cell));
        let is_missing = text.starts_with('#') || MISSING.contains(&&*text.to_lowercase());
        // Letters of an unknown encoding are letters too.
        let has_letter = text.contains(|letter: char| letter.is_alphabetic() || letter == char::REPLACEMENT_CHARACTER);
        has_letter && !is_missing && !looks_numeric(text.as_bytes())
    }

    /// Fails if a column that began with a name goes on with a number, for then the name was a slip.
    pub(crate) fn check_word(&self, column: usize) -> Result<(), String> {
        match self.cells.get(column) {
            Some(cell) if looks_numeric(cell) => {
                Err(self.fault(column, "is a number, but the column began with text; make it all one or the other"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn text(&self, column: usize) -> Result<String, String> {
        match self.cell(column)? {
            [] => Err(self.fault(column, "is empty; fill the empty cells")),
            cell => Ok(String::from_utf8_lossy(cell).chars().take(256).collect()),
        }
    }

    /// It may be infinite, but is never NaN.
    #[inline]
    pub(crate) fn number(&mut self, column: usize) -> Result<f64, String> {
        let cell = *self.cells.get(column).ok_or_else(|| self.too_short())?;
        self.notation.parse(cell).map_err(|cause| self.fault(column, cause))
    }

    #[inline]
    pub(crate) fn finite_number(&mut self, column: usize) -> Result<f64, String> {
        let number = self.number(column)?;
        if number.is_finite() { Ok(number) } else { Err(self.fault(column, "is not a finite number")) }
    }

    fn cell(&self, column: usize) -> Result<&[u8], String> {
        self.cells.get(column).copied().ok_or_else(|| self.too_short())
    }

    fn too_short(&self) -> String {
        format!("it has {} values, but the table began with {}; fill the empty cells", self.cells.len(), self.width)
    }

    fn fault(&self, column: usize, cause: &str) -> String {
        let shown = String::from_utf8_lossy(self.cells[column]).escape_debug().to_string();
        format!("`{shown:.40}` in column {} {cause}", self.skipped + column + 1)
    }
}

/// Whether it could be a number in some notation.
pub(super) fn looks_numeric(cell: &[u8]) -> bool {
    let text = String::from_utf8_lossy(cell).replace([',', '−'], "");
    text.splitn(2, '/').all(|part| part.trim().parse::<f64>().is_ok())
}

/// How a file has written its numbers so far.
pub(super) struct Notation {
    delimiter: u8,
    seen_point: bool,
    seen_comma: bool,
}

impl Notation {
    pub(super) fn new(delimiter: u8) -> Self {
        Self { delimiter, seen_point: false, seen_comma: false }
    }

    #[inline]
    fn parse(&mut self, cell: &[u8]) -> Result<f64, &'static str> {
        if (1..=3).contains(&cell.len()) && cell.iter().all(u8::is_ascii_digit) {
            return Ok(cell.iter().fold(0, |number, digit| number * 10 + u32::from(digit - b'0')).into());
        }
        let text = String::from_utf8_lossy(cell);
        let number = match text.split_once('/') {
            Some((above, below)) => match (self.decimal(above.trim())?, self.decimal(below.trim())?) {
                (_, 0.0) => return Err("divides by zero"),
                (above, below) => above / below,
            },
            None => self.decimal(&text)?,
        };
        match number {
            _ if number.is_nan() => Err("is not a finite number"),
            _ if self.seen_point && self.seen_comma => {
                Err("mixes points and commas with earlier cells; write numbers as 1234.5")
            }
            _ => Ok(number),
        }
    }

    fn decimal(&mut self, text: &str) -> Result<f64, &'static str> {
        if let Ok(number) = text.parse() {
            self.seen_point |= text.contains('.');
            return Ok(number);
        }
        let number = text.replacen(',', ".", 1).replace('−', "-").parse().map_err(|_| "is not a plain number")?;
        if let Some((whole, fraction)) = text.trim_start_matches(['-', '−']).split_once(',') {
            if self.delimiter != b';' && !self.seen_comma && fraction.len() == 3 && !whole.starts_with('0') {
                return Err("may have a decimal or a thousands comma; write numbers as 1234.5");
            }
            self.seen_comma = true;
        }
        Ok(number)
    }
}
