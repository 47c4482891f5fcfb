//! An image CSV without names for its pixels, where the values tell which column is the label.

use std::io;
use std::ops::Range;
use std::path::Path;

use super::{Columns, Content, is_label_name};
use crate::Progress;
use crate::data::pixels::Pixels;
use crate::data::{PIXELS, labels};
use crate::error::listed;
use crate::files::table::Row;

/// Beside the pixels there may be an index and a label.
const MOST_EXTRA: usize = 2;

/// Which columns at the ends of a row are pixels is known only once all rows are seen, so those
/// are kept as numbers, and only the middle as bytes.
pub struct UnnamedColumns {
    numeric: Range<usize>,
    /// Columns of text at the ends.
    of_text: Vec<usize>,
    extra: usize,
    /// The first `extra` numeric columns, then the last `extra`.
    columns: Vec<Vec<f64>>,
    middle: Pixels,
    named_label: Option<usize>,
    has_header: bool,
}

impl Columns for UnnamedColumns {
    fn push(&mut self, row: &mut Row) -> Result<(), String> {
        self.of_text.iter().try_for_each(|column| row.check_word(*column))?;
        for (at, column) in self.numeric.clone().enumerate() {
            let value = row.finite_number(column)?;
            match at {
                _ if at < self.extra => self.columns[at].push(value),
                ..PIXELS => self.middle.push(value),
                _ => self.columns[at - PIXELS + self.extra].push(value),
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, path: &Path, progress: &dyn Progress) -> io::Result<Content> {
        let (before, label) = self.roles()?;
        let (extra, count) = (self.extra, self.columns.first().map_or(0, Vec::len));
        // The edge pixels go through the same scale test as the rest, then into their places.
        for row in 0..count {
            self.columns[before..before + extra].iter().for_each(|column| self.middle.push(column[row]));
        }
        let scaled = self.middle.finish(path, progress)?;
        let (middles, ends) = scaled.split_at(scaled.len() - count * extra);
        let mut pixels = Vec::with_capacity(scaled.len());
        for (row, middle) in middles.chunks(PIXELS - extra).enumerate() {
            let (first, last) = ends[row * extra..][..extra].split_at(extra - before);
            [first, middle, last].iter().for_each(|part| pixels.extend(*part));
        }
        if !self.of_text.is_empty() {
            let shown = listed(self.of_text.iter().map(|column| column + 1));
            progress.notice(&format!("{}: passed over the text in columns {shown}", path.display()));
        }
        let labels = label.map(|label| self.columns[label].iter().copied().map(labels::from_number).collect());
        Ok((pixels, labels.transpose()?))
    }
}

impl UnnamedColumns {
    pub fn new(first: &Row) -> Result<Self, String> {
        let start = (0..first.width).take_while(|column| first.is_word(*column)).count();
        let end = first.width - (start..first.width).rev().take_while(|column| first.is_word(*column)).count();
        // Where too few numbers would be left, the text is a slip in one of them.
        let numeric = if end - start >= PIXELS { start..end } else { 0..first.width };
        let extra = numeric.len().checked_sub(PIXELS).filter(|extra| *extra <= MOST_EXTRA).ok_or_else(|| {
            format!("it has {} numbers, but an image needs {PIXELS}, or one more with its label", numeric.len())
        })?;
        let header = first.header.get(numeric.clone()).unwrap_or_default();
        let named_label = match header.iter().position(|name| is_label_name(name)) {
            Some(at) if at < extra => Some(at),
            Some(at) if at >= PIXELS => Some(at - PIXELS + extra),
            Some(at) => {
                return Err(format!("`{}` must be the first or last column, beside {PIXELS} pixels", header[at]));
            }
            None => None,
        };
        Ok(Self {
            of_text: (0..first.width).filter(|column| !numeric.contains(column)).collect(),
            numeric,
            extra,
            columns: vec![Vec::new(); 2 * extra],
            middle: Pixels::new(false),
            named_label,
            has_header: !header.is_empty(),
        })
    }

    /// How many columns stand before the pixels, and which edge column is the label.
    fn roles(&self) -> io::Result<(usize, Option<usize>)> {
        let counts_up = |column: &[f64]| column[0] <= 1.0 && column.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
        // Ten rows that count up could be one of each class.
        let indexed = self.extra == MOST_EXTRA
            || (self.extra == 1
                && self.named_label.is_none()
                && self.columns[0].len() > 10
                && counts_up(&self.columns[0]));
        let first = usize::from(indexed);
        if self.extra == first {
            return Ok((first, None));
        }
        let last = self.columns.len() - 1;
        // Corner pixels are nearly always blank, and labels nearly never 0.
        let inked = |at: usize| {
            self.columns[at].iter().filter(|value| **value != 0.0).count() as f64 / self.columns[at].len() as f64
        };
        let stands_out = |at: usize, other: usize| inked(at) >= 0.4 && inked(other) <= 0.25;
        match self.named_label {
            _ if self.extra == MOST_EXTRA && !self.has_header && !counts_up(&self.columns[0]) => None,
            Some(label) if label == first => Some((first + 1, Some(first))),
            Some(label) if label == last => Some((first, Some(last))),
            None if stands_out(first, last) => Some((first + 1, Some(first))),
            None if stands_out(last, first) => Some((first, Some(last))),
            _ => None,
        }
        .ok_or_else(|| io::Error::other("cannot tell which columns are the pixels; add a header that calls the label `label` and any index `index`"))
    }
}
