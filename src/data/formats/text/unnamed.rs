//! An image CSV without names for its pixels, where the values tell which column is the label.

use std::io;
use std::ops::Range;
use std::path::Path;

use itertools::Itertools;

use super::columns::{Columns, Content, MOST_EXTRA, is_label_name, shape_among};
use crate::data::arrangement::advice_on_rows;
use crate::data::pixels::Pixels;
use crate::data::shape::ASK_FOR_NATIVE;
use crate::data::{Edition, PIXELS, Reader, Shape, Sizing, labels};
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
    /// Its words, if there is just one.
    words: Vec<String>,
    /// Whether the last of the numeric columns is empty. It is then either blank pixels, or nothing.
    ends_in_blank: bool,
    /// The second numeric column, which is then surely of pixels.
    second: Vec<f64>,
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
        if let [only] = self.of_text[..] {
            self.words.push(row.text(only).unwrap_or_default());
        }
        let size = self.shape.size();
        for (at, column) in self.numeric.clone().enumerate() {
            let value = if column == row.width { 0.0 } else { row.finite_number(column)? };
            self.second.extend((self.ends_in_blank && at == 1).then_some(value));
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
        if let Some(label) = label.filter(|_| self.named_label.is_none()) {
            let end = if label < self.extra { "first" } else { "last" };
            progress.notice(&format!("{}: took the {end} column for the labels", path.display()));
        }
        if self.ends_in_blank && before == self.extra {
            progress.notice(&format!("{}: the empty last column is read as pixels of 0", path.display()));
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
        let is_class = |word: &String| !word.is_empty() && !word.contains(['/', '\\', '.']);
        let of_words = labels::from_names(&self.words).ok().filter(|labels| labels::are_plausible(&labels.of_images));
        if let ([column], None, Some(labels)) = (&self.of_text[..], label, of_words)
            && self.words.iter().all(is_class)
        {
            progress.notice(&format!("{}: took the words in column {} for the labels", path.display(), column + 1));
            return Ok((pixels, Some(labels)));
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
    pub(super) fn new(first: &Row, reader: &Reader) -> Result<Self, String> {
        let sizing = reader.sizing;
        let start = (0..first.width).take_while(|column| first.is_word(*column)).count();
        let end = first.width - (start..first.width).rev().take_while(|column| first.is_word(*column)).count();
        let has_none_to_spare = shape_among(end - start, sizing).is_none_or(|shape| shape.size() == end - start);
        let is_bare = first.header.is_empty() && end == first.width && reader.edition != Edition::First;
        let ends_in_blank =
            first.ends_in_blank && is_bare && has_none_to_spare && shape_among(end + 1 - start, sizing).is_some();
        let end = end + usize::from(ends_in_blank);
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
            words: Vec::new(),
            ends_in_blank,
            second: Vec::new(),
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
        let stands_out = |at: usize, other: &[f64]| stands_out(&self.columns[at], other, self.sizing);
        match self.named_label {
            None if self.ends_in_blank && stands_out(first, &self.second) => Some((first + 1, Some(first))),
            None if self.ends_in_blank => Some((first, None)),
            _ if self.extra == MOST_EXTRA && !self.has_header && !counts_up(&self.columns[0]) => None,
            Some(label) if label == first => Some((first + 1, Some(first))),
            Some(label) if label == last => Some((first, Some(last))),
            None if stands_out(first, &self.columns[last]) => Some((first + 1, Some(first))),
            None if stands_out(last, &self.columns[first]) => Some((first, Some(last))),
            _ => None,
        }
        .ok_or_else(|| io::Error::other("cannot tell which columns are the pixels; add a header that calls the label `label` and any index `index`"))
    }
}

/// Whether a column at one end looks like labels, beside `other`, which would then be a corner's pixels.
fn stands_out(column: &[f64], other: &[f64], sizing: Sizing) -> bool {
    let inked = |column: &[f64]| column.iter().filter(|value| **value != 0.0).count() as f64 / column.len() as f64;
    let distinct = |column: &[f64]| column.iter().map(|value| value.to_bits()).unique().count();
    // Corner pixels are nearly always blank, and labels nearly never 0.
    let among_drawings = inked(column) >= 0.4 && inked(other) <= 0.25;
    // In photographs a corner takes many values. Labels take few, from about 0 on.
    let classes = distinct(column);
    let is_class = |value: &f64| labels::from_number(*value).is_ok_and(|label| usize::from(label) <= 2 * classes);
    let among_photos = inked(column) > 0.25 && column.iter().all(is_class) && 2 * classes <= distinct(other);
    among_drawings || (sizing != Sizing::Digits && among_photos)
}

fn no_image(numbers: usize, sizing: Sizing) -> String {
    let needed = match sizing {
        Sizing::Digits => format!("{PIXELS}, or one more with its label"),
        Sizing::Native | Sizing::Small => "a square of them".into(),
        Sizing::Exact(shape) => format!("{} to be {shape}, or one more with its label", shape.size()),
    };
    let of_square = shape_among(numbers, Sizing::Native).map(|_| format!("for other shapes, {ASK_FOR_NATIVE}"));
    let advice = of_square.or_else(|| advice_on_rows(numbers)).or_else(|| advice_on_rows(numbers.saturating_sub(1)));
    let advice = advice.as_deref().unwrap_or("if this is a table of labels, give the folder of its pictures");
    format!("it has {numbers} numbers, but an image needs {needed}; {advice}")
}
