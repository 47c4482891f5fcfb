//! An image CSV whose header numbers the pixels, so that any other columns may stand beside them.

use std::io;
use std::ops::Range;
use std::path::Path;

use super::columns::{Columns, Content, is_label_name};
use crate::data::pixels::Pixels;
use crate::data::{Reader, Shape, Sizing, labels, names, shape_of_row};
use crate::files::table::Row;
use crate::{Progress, quoted};

/// With more columns than this that could be labels, none is tried.
const MOST_CANDIDATES: usize = 2;

/// The run of exactly one image's columns whose names differ only in their digits.
pub(super) fn pixel_columns(header: &[String], sizing: Sizing) -> Option<(Range<usize>, Shape)> {
    let patterns: Vec<String> =
        header.iter().map(|name| name.replace(|letter: char| letter.is_ascii_digit(), "")).collect();
    let mut start = 0;
    let mut found = Vec::new();
    for run in patterns.chunk_by(String::eq) {
        found.extend(shape_of_row(run.len(), sizing).map(|shape| (start..start + run.len(), shape)));
        start += run.len();
    }
    found.pop().filter(|_| found.is_empty())
}

enum Labels {
    Numbers(usize, Vec<f64>),
    Names(usize, Vec<String>),
    /// No column is called so. These are the ones that have held only possible labels so far.
    Candidates(Vec<(usize, Vec<u8>)>),
}

pub(super) struct NamedColumns {
    of_pixels: Range<usize>,
    shape: Shape,
    others: Vec<(usize, String)>,
    pixels: Pixels,
    labels: Labels,
}

impl NamedColumns {
    pub(super) fn new(first: &Row, of_pixels: Range<usize>, shape: Shape, reader: &Reader) -> Result<Self, String> {
        let others: Vec<(usize, String)> =
            first.header.iter().cloned().enumerate().filter(|(column, _)| !of_pixels.contains(column)).collect();
        let find = |test: fn(&str) -> bool| others.iter().find(|(_, name)| test(name)).map(|(column, _)| *column);
        let chosen = reader.labels.chosen_among(others.iter().map(|(_, name)| &**name))?.map(|at| others[at].0);
        let labels = match chosen.or_else(|| find(is_label_name)).or_else(|| find(names::means_labels)) {
            Some(column) if first.is_word(column) => Labels::Names(column, Vec::new()),
            Some(column) => Labels::Numbers(column, Vec::new()),
            None => {
                let possible =
                    others.iter().filter(|(column, name)| !names::means_identity(name) && !first.is_word(*column));
                let candidates: Vec<_> = possible.map(|(column, _)| (*column, Vec::new())).collect();
                Labels::Candidates(if candidates.len() <= MOST_CANDIDATES { candidates } else { Vec::new() })
            }
        };
        Ok(Self { of_pixels, shape, others, pixels: Pixels::expecting(0), labels })
    }
}

impl Columns for NamedColumns {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn push(&mut self, row: &mut Row) -> Result<(), String> {
        match &mut self.labels {
            Labels::Numbers(column, values) => values.push(row.finite_number(*column)?),
            Labels::Names(column, names) => names.push(row.check_word(*column).and_then(|()| row.text(*column))?),
            Labels::Candidates(candidates) => candidates.retain_mut(|(column, values)| {
                let label = row.text(*column).ok().and_then(|text| labels::from_number(text.parse().ok()?).ok());
                values.extend(label);
                label.is_some()
            }),
        }
        self.of_pixels.clone().try_for_each(|column| row.finite_number(column).map(|value| self.pixels.push(value)))
    }

    fn finish(self: Box<Self>, path: &Path, progress: &dyn Progress) -> io::Result<Content> {
        let pixels = self.pixels.finish(path, progress)?;
        let (used, read) = match self.labels {
            Labels::Numbers(column, values) => Some((column, values.into_iter().map(labels::from_number).collect())),
            Labels::Names(column, names) => Some((column, labels::from_names(&names))),
            Labels::Candidates(candidates) => {
                // Of two, the first is an index.
                let guess = candidates.into_iter().rfind(|(_, values)| labels::are_plausible(values));
                let taken = self.others.iter().find(|(column, _)| guess.as_ref().is_some_and(|(at, _)| at == column));
                if let Some((_, name)) = taken {
                    progress.notice(&format!("{}: took the column {} for the labels", path.display(), quoted([name])));
                }
                guess.map(|(column, values)| (column, Ok(values.into())))
            }
        }
        .unzip();
        let unused = quoted(self.others.iter().filter(|(column, _)| Some(*column) != used).map(|(_, name)| name));
        if !unused.is_empty() {
            progress.notice(&format!("{}: passed over the columns {unused}", path.display()));
        }
        Ok((pixels, read.and_then(|read| labels::or_none(read, path, progress))))
    }
}
