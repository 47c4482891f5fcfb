//! What the two ways of telling a table's pixels from its other columns share.

use std::io;
use std::path::Path;

use crate::Progress;
use crate::data::{Labels, Shape, Sizing, shape_of_row};
use crate::files::table::Row;

/// Beside unnamed pixels there may be an index and a label.
pub(super) const MOST_EXTRA: usize = 2;

/// The pixels, and any labels.
pub(super) type Content = (Vec<u8>, Option<Labels>);

/// One way to tell the pixels from the other columns.
pub(super) trait Columns {
    fn shape(&self) -> Shape;
    fn push(&mut self, row: &mut Row) -> Result<(), String>;
    fn finish(self: Box<Self>, path: &Path, progress: &dyn Progress) -> io::Result<Content>;
}

/// The shape of an image among so many numbers, of which a few may be no pixels.
pub(super) fn shape_among(numbers: usize, sizing: Sizing) -> Option<Shape> {
    let shapes = (numbers.saturating_sub(MOST_EXTRA)..=numbers).rev().filter_map(|size| shape_of_row(size, sizing));
    shapes.min_by_key(|shape| sizing != Sizing::Exact(*shape))
}

pub(super) fn is_label_name(name: &str) -> bool {
    ["label", "labels", "class", "target", "digit", "category", "y"].contains(&&*name.to_lowercase())
}
