//! Images in a CSV file, one a row.

mod named;
mod unnamed;

use std::io;
use std::path::Path;

use crate::Progress;
use crate::data::{PIXELS, pixels};
use crate::files::Opened;
use crate::files::table::{self, Row};
use named::NamedColumns;
use unnamed::UnnamedColumns;

const LONGEST_LINE: usize = 1 << 20;

/// The pixels, and any labels.
type Content = (Vec<u8>, Option<Vec<u8>>);

/// One way to tell the pixels from the other columns.
trait Columns {
    fn push(&mut self, row: &mut Row) -> Result<(), String>;
    fn finish(self: Box<Self>, path: &Path, progress: &dyn Progress) -> io::Result<Content>;
}

pub fn images(opened: Opened, path: &Path, progress: &dyn Progress) -> io::Result<Content> {
    let (mut columns, mut count) = (None::<Box<dyn Columns>>, 0);
    table::for_each_row(opened, LONGEST_LINE, |row| {
        count = pixels::within_limit(count + 1).map_err(|cause| cause.to_string())?;
        match &mut columns {
            Some(columns) => columns.push(row),
            None => columns.insert(choose(row)?).push(row),
        }
    })?;
    columns.map_or_else(|| Ok(Content::default()), |columns| columns.finish(path, progress))
}

fn choose(first: &Row) -> Result<Box<dyn Columns>, String> {
    let Some(of_pixels) = named::pixel_columns(first.header) else {
        check_order(first.header)?;
        return Ok(Box::new(UnnamedColumns::new(first)?));
    };
    check_order(&first.header[of_pixels.clone()])?;
    Ok(Box::new(NamedColumns::new(first, of_pixels)))
}

/// A data frame that sorts its columns as text puts pixel10 before pixel2.
fn check_order(names: &[String]) -> Result<(), String> {
    let numbers = |name: &String| -> Vec<u64> {
        name.split(|letter: char| !letter.is_ascii_digit()).filter_map(|run| run.parse().ok()).collect()
    };
    let numbered: Vec<Vec<u64>> = names.iter().map(numbers).filter(|numbers| !numbers.is_empty()).collect();
    if numbered.len() >= PIXELS && !numbered.is_sorted() {
        return Err("the header's pixel columns are out of order; sort them by their numbers".into());
    }
    Ok(())
}

fn is_label_name(name: &str) -> bool {
    ["label", "labels", "class", "target", "digit", "category", "y"].contains(&&*name.to_lowercase())
}
