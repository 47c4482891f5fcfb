//! Images in a CSV file, one a row.

mod columns;
mod named;
mod unnamed;

use std::io::{self, Read};
use std::path::Path;

use crate::data::{Arrangement, Labels, Order, PIXELS, Reader, Shape, Sizing, Stack};
use crate::files::Opened;
use crate::files::table::{self, Row};
use columns::{Columns, Content, shape_among};
use named::NamedColumns;
use unnamed::UnnamedColumns;

/// The largest image in NumPy's longest notation takes 1.3 MiB.
const LONGEST_LINE: usize = 2 << 20;

pub(in crate::data) fn images(opened: Opened, path: &Path, reader: &Reader) -> io::Result<(Stack, Option<Labels>)> {
    let Reader { sizing, progress, .. } = *reader;
    let mut columns = None::<Box<dyn Columns>>;
    let mut arrangement = Arrangement { count: 0, shape: Shape::DIGITS, order: Order::Flat };
    table::for_each_row(opened, LONGEST_LINE, |row| {
        let columns = match &mut columns {
            Some(columns) => columns,
            None => columns.insert(choose(row, reader)?),
        };
        arrangement.count += 1;
        arrangement.shape = columns.shape();
        arrangement.check_limits(sizing).map_err(|cause| cause.to_string())?;
        columns.push(row)
    })?;
    let (pixels, labels) = columns.map_or_else(|| Ok(Content::default()), |columns| columns.finish(path, progress))?;
    Ok((arrangement.stack(pixels, sizing, path, progress), labels))
}

/// Whether a text file among others is one of images.
pub(crate) fn has_rows_of_pixels(text: impl Read, sizing: Sizing) -> bool {
    let is_row = |line: &str| {
        let fields = || line.split([',', ';', '\t', '|']);
        // Prose and lists have spaces too, so there the count must be that of an image.
        let fits = |words: &mut dyn Iterator<Item = &str>| {
            shape_among(words.filter(|word| word.trim().parse::<f64>().is_ok()).count(), sizing).is_some()
        };
        fields().count() >= PIXELS || fits(&mut line.split_whitespace()) || fits(&mut fields())
    };
    let mut start = Vec::new();
    let sample = if sizing == Sizing::Digits { 1 << 16 } else { LONGEST_LINE as u64 };
    let is_read = text.take(sample).read_to_end(&mut start).is_ok();
    let is_json = matches!(start.trim_ascii_start(), [b'{' | b'[', ..]);
    is_read && !is_json && String::from_utf8_lossy(&start).split(['\r', '\n']).any(is_row)
}

fn choose(first: &Row, reader: &Reader) -> Result<Box<dyn Columns>, String> {
    let Some((of_pixels, shape)) = named::pixel_columns(first.header, reader.sizing) else {
        let columns = UnnamedColumns::new(first, reader)?;
        return check_order(first.header, columns.shape()).map(|()| Box::new(columns) as _);
    };
    check_order(&first.header[of_pixels.clone()], shape)?;
    Ok(Box::new(NamedColumns::new(first, of_pixels, shape, reader)?))
}

/// A data frame that sorts its columns as text puts pixel10 before pixel2.
fn check_order(names: &[String], shape: Shape) -> Result<(), String> {
    let numbers = |name: &String| -> Vec<u64> {
        name.split(|letter: char| !letter.is_ascii_digit()).filter_map(|run| run.parse().ok()).collect()
    };
    let numbered: Vec<Vec<u64>> = names.iter().map(numbers).filter(|numbers| !numbers.is_empty()).collect();
    // Each channel may have numbers of its own.
    if numbered.len() >= shape.size() && !numbered.chunks(numbered.len() / shape.channels).all(<[_]>::is_sorted) {
        return Err("the header's pixel columns are out of order; sort them by their numbers".into());
    }
    Ok(())
}
