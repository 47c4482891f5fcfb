//! Matrices and linear systems from `.npy`, `.npz`, safetensors and CSV files.

use std::path::Path;

use super::npy::{Archive, Array};
use super::tensors::{self, Named, Stored};
use super::{Format, open, table, unreadable};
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
        Format::Zip => {
            let mut archive = Archive::open(path)?;
            return archive
                .names
                .clone()
                .into_iter()
                .map(|name| Ok((name.clone(), archive.read(&name, whole)?)))
                .collect();
        }
        Format::Npy => Array::open(opened.content).and_then(whole),
        Format::Text => {
            let mut stored = Stored { shape: vec![0, 0], values: Vec::new() };
            let read = table::for_each_row(opened, LONGEST_LINE, |header, row| {
                if let Some(name) = last_column.filter(|name| header.iter().rev().skip(1).any(|other| other == name)) {
                    return Err(format!("the column `{name}` must be the last"));
                }
                stored.shape = vec![stored.shape[0] + 1, row.len()];
                stored.values.extend(row);
                (stored.values.len() <= MOST_NUMBERS)
                    .then_some(())
                    .ok_or_else(|| format!("the limit is {MOST_NUMBERS} numbers"))
            });
            read.map(|()| stored)
        }
        other => return Err(other.unexpected(path, "a .npy, .npz, safetensors or CSV file")),
    };
    Ok(Named::from([(String::new(), only.map_err(|cause| unreadable(path, &cause))?)]))
}

fn rows(path: &Path, stored: &Stored<f64>) -> Result<Vec<Vec<f64>>> {
    match stored.shape[..] {
        [columns] | [_, columns] if !stored.values.is_empty() => {
            Ok(stored.values.chunks(columns).map(<[f64]>::to_vec).collect())
        }
        _ => Err(Error::file(path, format!("expected a matrix, but found shape {:?}", stored.shape))),
    }
}

/// The one matrix of a file, as rows.
pub fn read_matrix(path: &Path) -> Result<Vec<Vec<f64>>> {
    match read_arrays(path, None)?.values().collect::<Vec<_>>()[..] {
        [only] => rows(path, only),
        _ => Err(Error::file(path, "expected one matrix; save it in a file of its own")),
    }
}

/// The rows of `A`, and `b`: from arrays of those names, or from one matrix whose last column is `b`.
pub fn read_system(path: &Path) -> Result<(Vec<Vec<f64>>, Vec<f64>)> {
    let arrays = read_arrays(path, Some("b"))?;
    let find = |names: [&str; 3]| names.into_iter().find_map(|name| arrays.get(name));
    match (find(["A", "a", "arr_0"]), find(["b", "B", "arr_1"]), arrays.values().next()) {
        (Some(a), Some(b), _) => Ok((rows(path, a)?, b.values.clone())),
        (.., Some(only)) if arrays.len() == 1 => {
            let mut a = rows(path, only)?;
            let b = a.iter_mut().filter_map(Vec::pop).collect();
            Ok((a, b))
        }
        _ => Err(Error::file(path, format!("expected arrays named A and b, but found {:?}", arrays.keys()))),
    }
}
