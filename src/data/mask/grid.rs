//! A mask that was drawn in a spreadsheet, with truth values, crosses or empty cells.

use std::path::Path;

use crate::data::Shape;
use crate::files::table::cells::{self, Rows};
use crate::files::{self, unreadable};
use crate::{Progress, Result, quoted, require_file};

/// As Python, R and Excel in several languages write them.
const MARKED: [&str; 7] = ["true", "t", "x", "wahr", "vrai", "verdadero", "vero"];
const UNMARKED: [&str; 6] = ["", "false", "f", "falsch", "faux", "falso"];

/// `None` if it is meant as a plain table of numbers.
pub(super) fn read(path: &Path, shape: Shape, progress: &dyn Progress) -> Result<Option<Vec<f64>>> {
    let Shape { height, width, .. } = shape;
    let rows = cells::text(files::open(path)?).and_then(|text| cells::rows(&text));
    let mut rows = rows.map_err(|cause| unreadable(path, &cause))?;
    drop_headings(&mut rows, shape);
    drop_margins(&mut rows, shape);
    let widest = rows.iter().map(Vec::len).max().unwrap_or(0);
    let is_plain = rows.iter().all(|row| row.len() == widest && row.iter().all(|cell| number(cell).is_some()));
    let (known, unknown): (Vec<&String>, Vec<&String>) = rows.iter().flatten().partition(|cell| weight(cell).is_some());
    if is_plain
        || known.len() < unknown.len()
        || (!unknown.is_empty() && known.iter().all(|cell| number(cell).is_some()))
    {
        return Ok(None);
    }
    require_file!(
        path,
        unknown.is_empty(),
        "{} is neither a number nor true or false; correct it",
        quoted(unknown.first())
    );
    require_file!(
        path,
        [rows.len(), widest] == [height, width],
        "a mask must be {height}×{width}, and this has {} rows of {widest} cells; a spreadsheet drops or adds empty \
         ones at the edges, so write 0 in each that is not marked",
        rows.len()
    );
    let of_row = |row: &Vec<String>| {
        (0..width).map(|at| row.get(at).and_then(|cell| weight(cell)).unwrap_or(0.0)).collect::<Vec<_>>()
    };
    let weights: Vec<f64> = rows.iter().flat_map(of_row).collect();
    let marked = weights.iter().filter(|weight| **weight > 0.0).count();
    progress.notice(&format!(
        "{}: with empty and false cells as 0, it marks {marked} of {} pixels",
        path.display(),
        weights.len()
    ));
    Ok(Some(weights))
}

fn number(cell: &str) -> Option<f64> {
    // Three digits after a comma may be thousands.
    let is_ambiguous = cell.split_once(',').is_some_and(|(whole, rest)| rest.len() == 3 && whole != "0");
    cell.replace(',', ".").parse().ok().filter(|_| !is_ambiguous)
}

fn weight(cell: &str) -> Option<f64> {
    let is_among = |words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    number(cell).or(is_among(&MARKED).then_some(1.0)).or(is_among(&UNMARKED).then_some(0.0))
}

/// The empty rows and columns that cannot be part of the mask.
fn drop_margins(rows: &mut Rows, Shape { height, width, .. }: Shape) {
    let filled = |row: &[String]| row.iter().filter(|cell| !cell.is_empty()).count();
    let is_full = rows.iter().all(|row| [0, width].contains(&filled(row)));
    if is_full && rows.iter().filter(|row| filled(row) > 0).count() == height {
        rows.retain(|row| filled(row) > 0);
        let margin = rows.iter().filter_map(|row| row.iter().position(|cell| !cell.is_empty())).min().unwrap_or(0);
        rows.iter_mut().for_each(|row| drop(row.drain(..margin)));
    }
    // With a mark at the left edge, any columns too many are at the right.
    let starts_at_edge = rows.iter().any(|row| row.first().is_some_and(|cell| !cell.is_empty()));
    if starts_at_edge && rows.iter().all(|row| row.iter().skip(width).all(String::is_empty)) {
        rows.iter_mut().for_each(|row| row.truncate(width));
    }
}

/// Titles, a header and an index.
fn drop_headings(rows: &mut Rows, Shape { height, width, .. }: Shape) {
    let counts_up = |cells: &mut dyn Iterator<Item = &String>, least: usize| {
        let numbers: Option<Vec<usize>> = cells.filter(|cell| !cell.is_empty()).map(|cell| cell.parse().ok()).collect();
        numbers.is_some_and(|numbers| numbers.len() >= least && numbers.array_windows().all(|[a, b]| a + 1 == *b))
    };
    let is_heading = |row: &Vec<String>| {
        let words = row.iter().filter(|cell| weight(cell).is_none()).count();
        2 * words > row.iter().filter(|cell| !cell.is_empty()).count() || counts_up(&mut row.iter(), width)
    };
    let surplus = rows.len().saturating_sub(height);
    rows.drain(..rows[..surplus].iter().rposition(is_heading).map_or(0, |last| last + 1));
    let has_index = counts_up(&mut rows.iter().filter_map(|row| row.first()), height);
    if has_index && rows.iter().any(|row| row.len() > width) {
        rows.iter_mut().filter(|row| !row.is_empty()).for_each(|row| drop(row.remove(0)));
    }
}
