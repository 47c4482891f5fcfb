//! Writing a file so that it is there whole or not at all.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use super::paths::check_names;
use super::{flush, folder_of, inside, name_of};
use crate::{Error, Result};

const PARTIAL: &str = ".partial-";
/// Long enough for a virus scanner or an indexer to let go of a file.
const PATIENCE: Duration = Duration::from_secs(2);
const PAUSE: Duration = Duration::from_millis(20);

pub(crate) fn create_folder(path: &Path) -> Result<()> {
    check_names(path).and_then(|()| fs::create_dir_all(path)).map_err(Error::writing(path))
}

/// For a file of a run, a study or the cache. One that a user names is an [`Output`](super::Output).
pub(crate) fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    fill_atomically(path, |file| file.write_all(bytes).map_err(Error::writing(path)))
}

/// Writes beside `path`, flushes to the disk, then renames. A failure leaves the old file as it was.
pub(crate) fn fill_atomically(path: &Path, fill: impl FnOnce(&mut File) -> Result<()>) -> Result<()> {
    check_names(path).map_err(Error::writing(path))?;
    // A rename would replace a device or a pipe instead of writing to it.
    if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
        return fill(&mut File::create(path).map_err(Error::writing(path))?);
    }
    let folder = folder_of(path);
    // Made by `File`, so that it gets the usual permissions and not a temporary file's.
    let create = |()| tempfile::Builder::new().prefix(PARTIAL).make_in(folder, |path| File::create_new(path));
    let mut partial = fs::create_dir_all(folder).and_then(create).map_err(Error::writing(path))?;
    fill(partial.as_file_mut())?;
    // Not `persist`, which on Windows fails on a path of 260 characters.
    flush(partial.as_file()).and_then(|()| rename(partial.path(), path)).map_err(Error::writing(path))?;
    partial.disable_cleanup(true);
    // Not every system can flush a folder; the rename is atomic without it.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

/// Windows renames nothing that another program has open, so this waits a little. If that is in vain, the
/// error [is one of a held file](is_held).
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    const ACCESS_DENIED: i32 = 5;
    const SHARING_VIOLATION: i32 = 32;
    let is_writable_file = || fs::metadata(to).is_ok_and(|found| found.is_file() && !found.permissions().readonly());
    let is_in_use = |cause: &io::Error| match cause.raw_os_error().filter(|_| cfg!(windows)) {
        Some(ACCESS_DENIED) => is_writable_file(),
        code => code == Some(SHARING_VIOLATION),
    };
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        match fs::rename(from, to) {
            Err(cause) if is_in_use(&cause) => std::thread::sleep(PAUSE),
            outcome => return outcome,
        }
    }
    Err(io::Error::new(ErrorKind::ResourceBusy, "another program has it open; close it there"))
}

/// Whether a write failed only because another program has the file open.
pub(crate) fn is_held(error: &Error) -> bool {
    matches!(error, Error::Write { source, .. } if source.kind() == ErrorKind::ResourceBusy)
}

/// Clears away what a killed writer left. The caller must be the folder's only writer.
pub(crate) fn remove_partial_files(folder: &Path) {
    for path in inside(folder).filter(|path| name_of(path).starts_with(PARTIAL)) {
        let _ = fs::remove_file(path);
    }
}
