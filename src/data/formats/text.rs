//! Images in a CSV file, one a row.

use std::io;

use crate::data::PIXELS;
use crate::data::pixels::{self, Pixels};
use crate::files::{Opened, table};

const LONGEST_LINE: usize = 1 << 20;
const LABEL_NAMES: [&str; 7] = ["label", "labels", "class", "target", "digit", "category", "y"];
/// Beside the pixels there may be an index and a label.
const MOST_EXTRA: usize = 2;

/// Which columns at the ends of a row are pixels is known only once all rows are seen, so those
/// are kept as numbers, and only the middle as bytes.
#[derive(Default)]
struct Edges {
    extra: usize,
    /// The first `extra` columns, then the last `extra`.
    columns: Vec<Vec<f64>>,
    named_label: Option<usize>,
    has_header: bool,
}

pub fn images(opened: Opened) -> io::Result<(Vec<u8>, Option<Vec<u8>>)> {
    let (mut middle, mut edges, mut count) = (Pixels::new(false), Edges::default(), 0);
    table::for_each_row(opened, LONGEST_LINE, |header, row| {
        if count == 0 {
            edges = Edges::new(header, row.len())?;
        }
        count = pixels::within_limit(count + 1).map_err(|cause| cause.to_string())?;
        let ends = row[..edges.extra].iter().chain(&row[PIXELS..]);
        edges.columns.iter_mut().zip(ends).for_each(|(column, value)| column.push(*value));
        row[edges.extra..PIXELS].iter().for_each(|value| middle.push(*value));
        Ok(())
    })?;
    let (before, label) = edges.roles()?;
    let labels = label.map(|label| edges.columns[label].iter().copied().map(pixels::label).collect()).transpose()?;
    // The edge pixels go through the same scale test as the rest, then into their places.
    let edge_columns = &edges.columns[before..before + edges.extra];
    (0..count).for_each(|row| edge_columns.iter().for_each(|column| middle.push(column[row])));
    let scaled = middle.finish()?;
    let (middles, ends) = scaled.split_at(count * (PIXELS - edges.extra));
    let mut pixels = Vec::with_capacity(scaled.len());
    for (row, middle) in middles.chunks(PIXELS - edges.extra).enumerate() {
        let (first, last) = ends[row * edges.extra..][..edges.extra].split_at(edges.extra - before);
        [first, middle, last].iter().for_each(|part| pixels.extend(*part));
    }
    Ok((pixels, labels))
}

impl Edges {
    fn new(header: &[String], width: usize) -> Result<Self, String> {
        let extra = width.checked_sub(PIXELS).filter(|extra| *extra <= MOST_EXTRA);
        let extra = extra.ok_or_else(|| {
            format!("it has {width} numbers, but an image needs {PIXELS}, or one more with its label")
        })?;
        // A data frame that sorts its columns as text puts pixel10 before pixel2.
        let numbers = |name: &String| {
            name.split(|letter: char| !letter.is_ascii_digit()).filter_map(|run| run.parse().ok()).collect::<Vec<u64>>()
        };
        let numbered: Vec<Vec<u64>> = header.iter().map(numbers).filter(|numbers| !numbers.is_empty()).collect();
        if numbered.len() >= PIXELS && !numbered.is_sorted() {
            return Err("the header's pixel columns are out of order; sort them by their numbers".into());
        }
        let named_label = match header.iter().position(|name| LABEL_NAMES.contains(&&**name)) {
            Some(at) if at < extra => Some(at),
            Some(at) if at >= PIXELS => Some(at - PIXELS + extra),
            Some(at) => {
                return Err(format!("`{}` must be the first or last column, beside {PIXELS} pixels", header[at]));
            }
            None => None,
        };
        Ok(Self { extra, columns: vec![Vec::new(); 2 * extra], named_label, has_header: !header.is_empty() })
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
