//! Writing a file so that it is there whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use super::{folder_of, inside, name_of};
use crate::{Error, Result};

const PARTIAL: &str = ".partial-";

pub(crate) fn create_folder(path: &Path) -> Result<()> {
    fs::create_dir_all(path).map_err(Error::writing(path))
}

/// Writes beside `path`, flushes to the disk, then renames. A failure leaves the old file as it was.
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || -> io::Result<()> {
        // A rename would replace a device or a pipe instead of writing to it.
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return fs::write(path, bytes);
        }
        let folder = folder_of(path);
        fs::create_dir_all(folder)?;
        // Made by `File`, so that it gets the usual permissions and not a temporary file's.
        let mut partial = tempfile::Builder::new().prefix(PARTIAL).make_in(folder, |path| File::create_new(path))?;
        partial.as_file_mut().write_all(bytes)?;
        partial.as_file().sync_all()?;
        partial.persist(path)?;
        // Not every system can flush a folder; the rename is atomic without it.
        let _ = File::open(folder).and_then(|folder| folder.sync_all());
        Ok(())
    };
    write().map_err(Error::writing(path))
}

/// Clears away what a killed writer left. The caller must be the folder's only writer.
pub(crate) fn remove_partial_files(folder: &Path) {
    for path in inside(folder).filter(|path| name_of(path).starts_with(PARTIAL)) {
        let _ = fs::remove_file(path);
    }
}
