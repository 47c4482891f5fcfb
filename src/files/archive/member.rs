//! A file within an archive, and the limits on all of them.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

/// An archive may unpack to this many times its own size, and a small one to `FREE_BYTES` more.
const HIGHEST_RATIO: u64 = 100;
const FREE_BYTES: u64 = 64 << 20;
/// Room for the most images that are taken, with their folders.
pub(crate) const MOST_FILES: usize = 2_100_000;

/// Where a file lies in its archive.
#[derive(Clone, Copy)]
pub(in crate::files) struct Member {
    /// It rises in the order of storing.
    pub offset: u64,
    /// Unpacked.
    pub size: u64,
    pub(super) storage: Storage,
}

#[derive(Clone, Copy)]
pub(super) enum Storage {
    Tar,
    Zip(Packing),
    /// With the reason.
    Unreadable(&'static str),
}

/// By their paths, which go on from the archive's own.
pub(in crate::files) type Members = BTreeMap<PathBuf, Member>;

/// Of a zip's member, as it is stored.
#[derive(Clone, Copy)]
pub(super) struct Packing {
    pub is_deflated: bool,
    pub size: u64,
    pub checksum: u32,
}

pub(super) fn section(path: &Path, offset: u64, length: u64) -> io::Result<impl Read + use<>> {
    let mut file = std::fs::File::open(path)?;
    io::Seek::seek(&mut file, io::SeekFrom::Start(offset))?;
    Ok(file.take(length))
}

/// The path of a member. It never leads out of the archive's.
pub(super) fn member_path(archive: &Path, name: &str) -> PathBuf {
    let mut parts = Vec::new();
    // PowerShell writes backslashes.
    for part in name.split(['/', '\\']) {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    let mut path = archive.as_os_str().to_owned();
    for part in parts {
        path.push(std::path::MAIN_SEPARATOR_STR);
        path.push(part);
    }
    path.into()
}

pub(super) fn check_count(files: u64) -> io::Result<()> {
    if files <= MOST_FILES as u64 {
        return Ok(());
    }
    Err(io::Error::other(format!("it lists {files} files or more, over the limit of {MOST_FILES}; use a part of them")))
}

pub(super) fn check_ratio(unpacked: u64, packed: u64) -> io::Result<()> {
    if unpacked <= FREE_BYTES + HIGHEST_RATIO * packed {
        return Ok(());
    }
    let cause = format!(
        "{} KiB of it would unpack to {} MiB, over the limit of {HIGHEST_RATIO} times; if you trust it, unpack it",
        packed.div_ceil(1024),
        unpacked >> 20
    );
    Err(io::Error::new(io::ErrorKind::FileTooLarge, cause))
}
