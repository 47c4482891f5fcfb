//! Files as people have them: recognised by content, read within limits, written atomically.

mod archive;
pub(crate) mod arrays;
pub(crate) mod built_in;
mod flushing;
mod matlab;
pub(crate) mod matrix;
pub(crate) mod npy;
mod output;
pub(crate) mod parquet;
mod paths;
pub(crate) mod pickle;
mod sniff;
pub(crate) mod table;
pub(crate) mod tensors;
mod tree;
pub(crate) mod wrapped;
mod write;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::{Error, Result, require_file};
pub(crate) use archive::Archive;
pub(crate) use flushing::flush;
pub(crate) use output::{Output, study_around};
pub(crate) use paths::{ending_of, folder_of, hint_for_missing, name_of, resolve};
pub(crate) use sniff::{Format, Opened, open, picture_format, read_text};
pub(crate) use tree::Tree;
pub(crate) use write::{create_folder, fill_atomically, is_held, remove_partial_files, rename, write_atomically};

fn open_file(path: &Path) -> Result<File> {
    // Opening a named pipe would wait for ever.
    match std::fs::metadata(path) {
        Ok(found) if found.is_file() => File::open(path).map_err(|cause| Error::file(path, cause)),
        Ok(_) => Err(Error::file(path, "this is not a regular file; give the path of one")),
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            Err(Error::file(path, format!("there is no such file; check the path{}", hint_for_missing(path))))
        }
        Err(cause) => Err(Error::file(path, cause)),
    }
}

/// A whole file of at most `limit` bytes.
pub(crate) fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    if let Some(content) = built_in::content(path) {
        return Ok(content.to_vec());
    }
    let mut file = open_file(path)?;
    let size = file.metadata().map_err(|cause| Error::file(path, cause))?.len();
    check_size(path, size, limit)?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes).map_err(|cause| Error::file(path, cause))?;
    Ok(bytes)
}

fn check_size(path: &Path, size: u64, limit: u64) -> Result<()> {
    require_file!(path, size <= limit, "it has {} MiB, over the limit of {} for such a file", size >> 20, limit >> 20);
    Ok(())
}

pub(crate) fn unreadable(path: &Path, cause: &io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => Error::file(path, "the file is truncated; copy or download it again"),
        io::ErrorKind::Other | io::ErrorKind::FileTooLarge => Error::file(path, cause),
        _ => Error::file(path, format!("the file is damaged ({cause}); copy or download it again")),
    }
}

pub(crate) fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// What a folder holds, or nothing if it cannot be read.
pub(crate) fn inside(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}
