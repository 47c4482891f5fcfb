//! Zip and tar archives, whose members are read where they lie.

mod member;
mod tar;
mod zip;

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::{Format, open, unreadable};
use crate::Result;
pub(super) use member::{MOST_FILES, Member};
use member::{Members, Storage, section};
pub(super) use zip::open as open_zip;

pub(crate) struct Archive {
    pub(super) path: PathBuf,
    pub(super) members: Members,
    /// What a compressed tar is read through.
    stream: Option<tar::Stream>,
}

impl Archive {
    /// `None` if the file is no archive that can be read. Its limits are checked here.
    pub(crate) fn open(path: &Path) -> Result<Option<Self>> {
        let listed = match open(path)?.format {
            Format::Zip => zip::list(path).map(|members| (members, None)),
            Format::Tar | Format::Packed(_) if tar::is_tar(path) => tar::list(path),
            _ => return Ok(None),
        };
        let (members, stream) = listed.map_err(|cause| unreadable(path, &cause))?;
        Ok(Some(Self { path: path.to_owned(), members, stream }))
    }

    /// Whether going back to an earlier member means starting over.
    pub(super) fn is_sequential(&self) -> bool {
        self.stream.is_some()
    }

    pub(super) fn content(&self, member: &Member) -> io::Result<Box<dyn Read>> {
        match (member.storage, &self.stream) {
            (Storage::Unreadable(reason), _) => Err(io::Error::other(format!("{reason}; unpack the archive"))),
            (Storage::Zip(packing), _) => zip::content(&self.path, member, packing),
            (Storage::Tar, Some(stream)) => stream.content(member),
            (Storage::Tar, None) => Ok(Box::new(section(&self.path, member.offset, member.size)?)),
        }
    }
}
