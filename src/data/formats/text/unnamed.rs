//! An image CSV without names for its pixels, where the values tell which column is the label.

use std::io;
use std::ops::Range;
use std::path::Path;

use itertools::Itertools;

use super::columns::{Columns, Content, MOST_EXTRA, is_label_name, shape_among};
use crate::data::pixels::Pixels;
use crate::data::shape::ASK_FOR_NATIVE;
use crate::data::{PIXELS, Shape, Sizing, labels};
use crate::files::table::Row;
use crate::{Progress, listed};

/// Which columns at the ends of a row are pixels is known only once all rows are seen, so those
/// are kept as numbers, and only the middle as bytes.
pub(super) struct UnnamedColumns {
    shape: Shape,
    sizing: Sizing,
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
    fn shape(&self) -> Shape {
        self.shape
    }

    fn push(&mut self, row: &mut Row) -> Result<(), String> {
        self.of_text.iter().try_for_each(|column| row.check_word(*column))?;
        let size = self.shape.size();
        for (at, column) in self.numeric.clone().enumerate() {
            let value = row.finite_number(column)?;
            match at {
                _ if at < self.extra => self.columns[at].push(value),
                _ if at < size => self.middle.push(value),
                _ => self.columns[at - size + self.extra].push(value),
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>, path: &Path, progress: &dyn Progress) -> io::Result<Content> {
        let (before, label) = self.roles()?;
        if let Some(label) = label.filter(|_| self.named_label.is_none() && self.sizing != Sizing::Digits) {
            let end = if label < self.extra { "first" } else { "last" };
            progress.notice(&format!("{}: took the {end} column for the labels", path.display()));
        }
        let extra = self.extra;
        let count = self.columns.first().map_or(0, Vec::len);
        // The edge pixels go through the same scale test as the rest, then into their places.
        for row in 0..count {
            self.columns[before..before + extra].iter().for_each(|column| self.middle.push(column[row]));
        }
        let mut pixels = self.middle.finish(path, progress)?;
        let size = self.shape.size();
        let ends = pixels[pixels.len() - count * extra..].to_vec();
        for row in (0..count).rev() {
            let (first, last) = ends[row * extra..][..extra].split_at(extra - before);
            pixels.copy_within(row * (size - extra)..(row + 1) * (size - extra), row * size + first.len());
            pixels[row * size..][..first.len()].copy_from_slice(first);
            pixels[(row + 1) * size - last.len()..][..last.len()].copy_from_slice(last);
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
    pub(super) fn new(first: &Row, sizing: Sizing) -> Result<Self, String> {
        let start = (0..first.width).take_while(|column| first.is_word(*column)).count();
        let end = first.width - (start..first.width).rev().take_while(|column| first.is_word(*column)).count();
        // Where too few numbers would be left, the text is a slip in one of them.
        let numeric = if shape_among(end - start, sizing).is_some() { start..end } else { 0..first.width };
        let shape = shape_among(numeric.len(), sizing).ok_or_else(|| no_image(numeric.len(), sizing))?;
        let size = shape.size();
        let extra = numeric.len() - shape.size();
        let header = first.header.get(numeric.clone()).unwrap_or_default();
        let named_label = match header.iter().position(|name| is_label_name(name)) {
            Some(at) if at < extra => Some(at),
            Some(at) if at >= size => Some(at - size + extra),
            Some(at) => {
                return Err(format!("`{}` must be the first or last column, beside {size} pixels", header[at]));
            }
            None => None,
        };
        Ok(Self {
            shape,
            sizing,
            of_text: (0..first.width).filter(|column| !numeric.contains(column)).collect(),
            numeric,
            extra,
            columns: vec![Vec::new(); 2 * extra],
            middle: Pixels::expecting(0),
            named_label,
            has_header: !header.is_empty(),
        })
    }

    /// How many columns stand before the pixels, and which edge column is the label.
    fn roles(&self) -> io::Result<(usize, Option<usize>)> {
        let counts_up = |column: &[f64]| column[0] <= 1.0 && column.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
        // Ten rows that count up could be one of each class.
        let is_long_count = || self.columns[0].len() > 10 && counts_up(&self.columns[0]);
        let indexed = self.extra == MOST_EXTRA || (self.extra == 1 && self.named_label.is_none() && is_long_count());
        let first = usize::from(indexed);
        if self.extra == first {
            return Ok((first, None));
        }
        let last = self.columns.len() - 1;
        // Corner pixels are nearly always blank, and labels nearly never 0.
        let inked = |at: usize| {
            self.columns[at].iter().filter(|value| **value != 0.0).count() as f64 / self.columns[at].len() as f64
        };
        let stands_out = |at: usize, other: usize| {
            let among_drawings = inked(at) >= 0.4 && inked(other) <= 0.25;
            // In photographs a corner takes many values, and the labels few.
            let among_photos =
                || inked(at) > 0.25 && self.counts_classes(at) && 2 * self.distinct(at) <= self.distinct(other);
            among_drawings || (self.sizing != Sizing::Digits && among_photos())
        };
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

    fn distinct(&self, column: usize) -> usize {
        self.columns[column].iter().map(|value| value.to_bits()).unique().count()
    }

    /// Whether an edge column holds whole numbers from about 0 on, with few gaps.
    fn counts_classes(&self, column: usize) -> bool {
        let bound = 2 * self.distinct(column);
        let is_class = |value: &f64| labels::from_number(*value).is_ok_and(|label| usize::from(label) <= bound);
        self.columns[column].iter().all(is_class)
    }
}

fn no_image(numbers: usize, sizing: Sizing) -> String {
    let needed = match sizing {
        Sizing::Digits => format!("{PIXELS}, or one more with its label; for other shapes, {ASK_FOR_NATIVE}"),
        Sizing::Native => "a square of them, or its [channels, height, width] as `data.shape`".into(),
        Sizing::Exact(shape) => format!("{} for this `data.shape`, or one more with its label", shape.size()),
    };
    format!("it has {numbers} numbers, but an image needs {needed}")
}
