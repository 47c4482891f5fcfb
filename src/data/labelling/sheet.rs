//! One table about pictures: its header, its column of names, and the rows of each picture.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::io;
use std::path::{Path, PathBuf};

use itertools::Itertools;
use rayon::prelude::*;

use super::matching::{Index, Match, plain_number};
use crate::data::names;
use crate::files::table::cells::Rows;

/// Rows that may stand above the first picture's.
const LONGEST_PREAMBLE: usize = 20;
/// The names are looked for in so many columns.
const FIRST_COLUMNS: usize = 64;
const MOST_COLUMNS: usize = 4096;
/// What spreadsheets and data frames put where a value is missing.
const MISSING: [&str; 8] = ["", "na", "n/a", "nan", "null", "<na>", "#n/a", "#nv"];

pub(super) struct Sheet {
    pub path: PathBuf,
    /// The name of each column, or else its number.
    pub columns: Vec<String>,
    pub of_names: usize,
    /// Each with its picture.
    rows: Vec<(usize, Vec<String>)>,
    /// The names that are of no picture.
    pub strays: Vec<String>,
}

impl Sheet {
    /// `None` if it names no picture. `folders` lead to it.
    pub(super) fn new(path: &Path, mut rows: Rows, index: &Index, folders: &[String]) -> io::Result<Option<Self>> {
        rows.retain(|row| row.iter().any(|cell| !cell.is_empty()));
        let find = |cell: &String| index.find(cell, folders);
        let header = take_header(&mut rows, |cell| find(cell).is_some());
        if rows.iter().chain(&header).any(|row| row.len() > MOST_COLUMNS) {
            return Err(io::Error::other(format!("it has more than the limit of {MOST_COLUMNS} columns")));
        }
        let width = rows.iter().map(Vec::len).max().unwrap_or(0).min(FIRST_COLUMNS);
        let matches_in = |column: usize| rows.iter().map(|row| row.get(column).and_then(find)).collect_vec();
        let mut matches: Vec<Vec<Option<Match>>> = (0..width).into_par_iter().map(matches_in).collect();
        let Some(of_names) = column_of_names(&rows, header.as_deref(), &matches) else { return Ok(None) };
        let matches = matches.swap_remove(of_names);

        let of_pictures = || rows.iter().zip(&matches).filter(|(_, found)| found.is_some()).map(|(row, _)| row);
        let narrowest = || of_pictures().map(Vec::len).filter(|width| *width > 1).min().unwrap_or(1);
        let width = header.as_ref().map_or_else(narrowest, Vec::len).max(of_names + 1);
        if let Some(row) = of_pictures().find(|row| row.iter().skip(width).any(|cell| !cell.is_empty())) {
            let name = &row[of_names];
            return Err(io::Error::other(format!("the row of `{name}` has too many cells; put labels in quotes")));
        }
        let title = |column: usize| header.as_ref()?.get(column).filter(|title| !title.is_empty()).cloned();
        let titles = (0..width).map(title).collect_vec();
        let is_repeated = |column: usize| titles[..column].contains(&titles[column]);
        let name = |column: usize| title(column).filter(|_| !is_repeated(column)).unwrap_or((column + 1).to_string());
        let columns = (0..width).map(name).collect();
        let mut sheet = Self { path: path.into(), columns, of_names, rows: Vec::new(), strays: Vec::new() };
        sheet.take_closest(rows, &matches);
        Ok(Some(sheet))
    }

    fn take_closest(&mut self, rows: Rows, matches: &[Option<Match>]) {
        let of_pictures = matches.iter().flatten().map(|found| (found.picture, found.closeness));
        let closest: HashMap<_, _> = of_pictures.into_grouping_map().max();
        for (row, found) in rows.into_iter().zip(matches) {
            match found.filter(|found| closest[&found.picture] == found.closeness) {
                Some(found) => self.rows.push((found.picture, row)),
                None => self.strays.push(row.get(self.of_names).cloned().unwrap_or_default()),
            }
        }
    }

    /// Each picture that has a value in the column of this name, with that value.
    pub(super) fn values(&self, column: &str) -> impl Iterator<Item = (usize, &str)> {
        let column = self.columns.iter().position(|name| name == column);
        self.rows.iter().filter_map(move |(picture, row)| {
            let cell = row.get(column?).filter(|cell| !is_missing(cell))?;
            Some((*picture, plain_number(cell).unwrap_or(cell)))
        })
    }
}

/// Removes the header and all above it.
fn take_header(rows: &mut Rows, is_picture: impl Fn(&String) -> bool) -> Option<Vec<String>> {
    let preamble = rows.iter().take(LONGEST_PREAMBLE).take_while(|row| !row.iter().any(&is_picture));
    let position = header_among(preamble)?;
    let mut header = rows.drain(..=position).next_back()?;
    // R leaves out the corner above the names of its rows.
    let is_one_longer = |row: &Vec<String>| row.len() == header.len() + 1 && !row[header.len()].is_empty();
    let has_own_name = |row: &Vec<String>| plain_number(&row[0]).is_some() || is_picture(&row[0]);
    let fits_unshifted = || is_of_names(&header[0]) && !rows.iter().any(|row| is_picture(&row[1]));
    if rows.iter().all(|row| is_one_longer(row) && has_own_name(row)) && !fits_unshifted() {
        header.insert(0, String::new());
    }
    Some(header)
}

fn is_missing(cell: &str) -> bool {
    let is_of_failed_formula = cell.starts_with('#') && cell.ends_with(['!', '?']);
    is_of_failed_formula || MISSING.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

fn is_of_names(title: &str) -> bool {
    names::means_identity(title) || names::means_images(title) || names::has_word(title, &["name", "photo", "picture"])
}

/// Whether a column of this name only counts the rows.
pub(super) fn is_index(title: &str) -> bool {
    let counts = names::is_only(title, &["index", "row", "no", "nr"]) && !names::means_images(title);
    counts || title.to_lowercase().starts_with("unnamed")
}

/// The position of the header among titles, units and rows of absent pictures.
fn header_among<'a>(preamble: impl Iterator<Item = &'a Vec<String>>) -> Option<usize> {
    let is_usual = |cell: &&String| names::words(cell).len() <= 2 && (names::means_labels(cell) || is_of_names(cell));
    let filled = |row: &Vec<String>| row.iter().filter(|cell| !cell.is_empty()).unique().count();
    let candidates = preamble.enumerate().filter(|(_, row)| filled(row) > 1 || row[0].is_empty());
    let likeliest =
        candidates.max_by_key(|(at, row)| (row.iter().filter(is_usual).count().min(2), filled(row), Reverse(*at)));
    likeliest.map(|(at, _)| at)
}

/// Pictures may be called 0, 1, 2 and so on, and so may rows and labels.
fn column_of_names(rows: &Rows, header: Option<&[String]>, matches: &[Vec<Option<Match>>]) -> Option<usize> {
    let title = |column: usize| header?.get(column).map(String::as_str);
    let cells = |column: usize| {
        rows.iter().zip(&matches[column]).filter(|(_, found)| found.is_some()).map(move |(row, _)| &row[column])
    };
    let pictures = |column: usize| matches[column].iter().flatten().map(|found| found.picture).unique().count();
    let has_words = |column: usize| cells(column).any(|cell| plain_number(cell).is_none());
    let is_possible = |&column: &usize| {
        let is_called_so = title(column).is_some_and(is_of_names);
        let seldom_repeats = 4 * pictures(column) > 3 * cells(column).count();
        has_words(column) || (!title(column).is_some_and(names::means_labels) && (is_called_so || seldom_repeats))
    };
    let possible = (0..matches.len()).filter(is_possible).map(|column| (column, pictures(column))).collect_vec();
    let most = possible.iter().map(|(_, pictures)| *pictures).max().filter(|most| *most > 0)?;
    let counts_up = |column: usize| {
        let numbers = rows.iter().filter_map(|row| row.get(column)?.parse::<u64>().ok());
        numbers.tuple_windows().all(|(number, next)| number.checked_add(1) == Some(next))
    };
    let likelihood = |&(column, pictures): &(usize, usize)| {
        let of_title = title(column).map(|title| (!is_index(title), is_of_names(title), !counts_up(column)));
        (has_words(column), of_title, pictures, Reverse(column))
    };
    possible.into_iter().filter(|(_, pictures)| 2 * pictures >= most).max_by_key(likelihood).map(|(column, _)| column)
}
