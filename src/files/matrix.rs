//! Matrices and linear systems from `.npy`, `.npz`, `.mat`, safetensors and CSV files.

use std::io;
use std::path::Path;

use itertools::Itertools;

use super::arrays::Arrays;
use super::npy::Array;
use super::tensors::{self, Named, Stored, contents};
use super::{Format, Opened, open, table, unreadable};
use crate::{Error, Result};

const MOST_NUMBERS: usize = 1 << 29;
const LONGEST_LINE: usize = 128 << 20;

/// The arrays of a file. One without names is listed under the empty name. A CSV's header may have
/// `last_column` nowhere but last.
fn read_arrays(path: &Path, last_column: Option<&str>) -> Result<Named<f64>> {
    let opened = open(path)?;
    let whole = |array: Array| Ok(Stored { shape: array.shape.clone(), values: array.into_values(MOST_NUMBERS)? });
    let only = match opened.format {
        Format::Safetensors => return tensors::read(path),
        Format::Zip | Format::Matlab => {
            let mut arrays = Arrays::open(path)?;
            let names = arrays.names.clone().into_iter();
            return names.map(|name| Ok((name.clone(), arrays.read(&name, whole)?))).collect();
        }
        Format::Npy => Array::open(opened.content).and_then(whole),
        Format::Text => read_table(opened, last_column),
        _ => return Err(opened.unexpected(path, "a .npy, .npz, safetensors or CSV file")),
    };
    Ok(Named::from([(String::new(), only.map_err(|cause| unreadable(path, &cause))?)]))
}

/// Under a header, the first column may hold the rows' names.
fn read_table(opened: Opened, last_column: Option<&str>) -> io::Result<Stored<f64>> {
    let mut stored = Stored { shape: vec![0, 0], values: Vec::new() };
    let mut rows_are_named = None;
    table::for_each_row(opened, LONGEST_LINE, |row| {
        let is_misplaced = |name: &&str| row.header.iter().rev().skip(1).any(|other| other.eq_ignore_ascii_case(name));
        if let Some(name) = last_column.filter(is_misplaced) {
            return Err(format!("the column `{name}` must be the last"));
        }
        if row.is_word(0) && !row.has_heading && rows_are_named.is_none() {
            return row.number(0).map(drop).map_err(|cause| cause + "; if it names the row, name the columns too");
        }
        let first = usize::from(*rows_are_named.get_or_insert_with(|| row.is_word(0)));
        (0..first).try_for_each(|column| row.check_word(column))?;
        let is_total = |name: &String| ["total", "totals", "sum"].contains(&&*name.to_lowercase());
        let of_last_column = row.header.last().filter(|_| last_column.is_none() && stored.values.is_empty());
        if (first == 1 && row.text(0).is_ok_and(|name| is_total(&name))) || of_last_column.is_some_and(is_total) {
            return Err("a row or column of totals would count as part of the matrix; remove or rename it".into());
        }
        for column in first..row.width {
            // Only a bound can be infinite.
            let is_bound = last_column.is_some() && column + 1 == row.width;
            stored.values.push(if is_bound { row.number(column) } else { row.finite_number(column) }?);
        }
        stored.shape = vec![stored.shape[0] + 1, row.width - first];
        if stored.values.len() > MOST_NUMBERS { Err(format!("the limit is {MOST_NUMBERS} numbers")) } else { Ok(()) }
    })?;
    Ok(stored)
}

fn rows(path: &Path, stored: &Stored<f64>) -> Result<Vec<Vec<f64>>> {
    match stored.shape[..] {
        [columns] | [_, columns] if !stored.values.is_empty() => {
            Ok(stored.values.chunks(columns).map(<[f64]>::to_vec).collect())
        }
        _ => Err(Error::file(path, format!("expected a matrix, but found shape {:?}", stored.shape))),
    }
}

/// The one array of a file.
pub(crate) fn read_array(path: &Path) -> Result<Stored<f64>> {
    let arrays = read_arrays(path, None)?;
    let held = contents(&arrays);
    let advice = "save yours in a file of its own";
    let several = |_| Error::file(path, format!("expected one matrix, but it holds {held}; {advice}"));
    arrays.into_values().exactly_one().map_err(several)
}

/// The one matrix of a file, as rows.
pub(crate) fn read_matrix(path: &Path) -> Result<Vec<Vec<f64>>> {
    rows(path, &read_array(path)?)
}

/// The rows of `A`, and `b`: from arrays of those names, or from one matrix whose last column is `b`.
pub(crate) fn read_system(path: &Path) -> Result<(Vec<Vec<f64>>, Vec<f64>)> {
    let arrays = read_arrays(path, Some("b"))?;
    let find = |names: [&str; 3]| names.into_iter().find_map(|name| arrays.get(name));
    match (find(["A", "a", "arr_0"]), find(["b", "B", "arr_1"]), arrays.values().next()) {
        (Some(a), Some(b), _) => Ok((rows(path, a)?, b.values.clone())),
        (.., Some(only)) if arrays.len() == 1 => {
            let mut a = rows(path, only)?;
            let b = a.iter_mut().filter_map(Vec::pop).collect();
            Ok((a, b))
        }
        _ => Err(Error::file(path, format!("expected arrays named A and b, but it holds {}", contents(&arrays)))),
    }
}
