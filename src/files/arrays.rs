//! Several named arrays in one file: NumPy's `.npz`, or MATLAB's `.mat`.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use zip::ZipArchive;

use super::archive::open_zip;
use super::matlab::{self, Variable};
use super::npy::Array;
use super::{Format, open, unreadable};
use crate::{Error, Result, listed};

pub(crate) const STATISTICS: [&str; 2] = ["mu", "sigma"];

pub(crate) struct Arrays<'a> {
    pub path: &'a Path,
    pub names: Vec<String>,
    store: Store,
}

enum Store {
    Zip(ZipArchive<BufReader<File>>),
    Matlab(Vec<Variable>),
}

impl<'a> Arrays<'a> {
    pub(crate) fn open(path: &'a Path) -> Result<Self> {
        if open(path)?.format == Format::Matlab {
            let variables = matlab::list(path).map_err(|cause| unreadable(path, &cause))?;
            let names = variables.iter().map(|variable| variable.name.clone()).collect();
            return Ok(Self { path, names, store: Store::Matlab(variables) });
        }
        let zip = open_zip(path).map_err(|cause| unreadable(path, &cause))?;
        let held = names_in(&zip);
        let names: Vec<String> = held.iter().filter_map(|name| Some(name.strip_suffix(".npy")?.to_owned())).collect();
        if names.is_empty() {
            return Err(Error::file(path, without_arrays(&held)));
        }
        Ok(Self { path, names, store: Store::Zip(zip) })
    }

    pub(crate) fn is_of_matlab(&self) -> bool {
        matches!(self.store, Store::Matlab(_))
    }

    /// Whether these are the mean and covariance of some features, as pytorch-fid saves them.
    pub(crate) fn are_statistics(&self) -> bool {
        self.names.len() == STATISTICS.len() && self.names.iter().all(|name| STATISTICS.contains(&&**name))
    }

    /// Reads one array, and then to the end of its entry, where the checksum is tested.
    pub(crate) fn read<T>(&mut self, name: &str, body: impl FnOnce(Array) -> io::Result<T>) -> Result<T> {
        let read = |store: &mut Store| match store {
            Store::Zip(zip) => {
                let mut entry = zip.by_name(&format!("{name}.npy"))?;
                let result = body(Array::open(&mut entry)?)?;
                entry.read(&mut [0]).map(|_| result)
            }
            Store::Matlab(variables) => {
                let variable = variables.iter().find(|variable| variable.name == name);
                variable.ok_or(io::ErrorKind::NotFound)?.read(self.path, body)
            }
        };
        read(&mut self.store).map_err(|cause| unreadable(&self.path.join(name), &cause))
    }
}

/// Whether it is a file of [statistics](Arrays::are_statistics).
pub(crate) fn holds_statistics(path: &Path) -> bool {
    has_format(path, &[Format::Zip, Format::Matlab]) && Arrays::open(path).is_ok_and(|arrays| arrays.are_statistics())
}

/// The names in a zip archive, or none if it is no whole one.
pub(crate) fn names_in_zip(path: &Path) -> Vec<String> {
    let zip = has_format(path, &[Format::Zip]).then(|| open_zip(path).ok()).flatten();
    zip.as_ref().map(names_in).unwrap_or_default()
}

/// The zip library would search the whole of any other file for an archive's end.
fn has_format(path: &Path, formats: &[Format]) -> bool {
    open(path).is_ok_and(|opened| formats.contains(&opened.format))
}

fn names_in(zip: &ZipArchive<BufReader<File>>) -> Vec<String> {
    zip.file_names().flatten().map(|name| name.to_string()).collect()
}

/// What to do about a zip archive that is some program's own format.
pub(crate) fn advice_on_document(held: &[String]) -> Option<&'static str> {
    let has = |ending: &str| held.iter().any(|name| name.ends_with(ending));
    if has("/data.pkl") {
        return Some("it is a PyTorch file, so load it there and save the tensors with numpy.savez");
    }
    (has("[Content_Types].xml") || has("content.xml")).then_some("it is a spreadsheet, so save it as CSV")
}

fn without_arrays(held: &[String]) -> String {
    if held.is_empty() {
        return "this zip archive is empty; copy or download it again".into();
    }
    let advice = advice_on_document(held).unwrap_or("unpack it, and give the path of what comes out");
    format!("this zip archive holds no NumPy arrays, but {}; {advice}", listed(held))
}
