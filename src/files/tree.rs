//! The files on the disk, with those of one archive among them as if it were a folder.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::archive::{Archive, MOST_FILES, Member};
use super::{Opened, check_size, name_of, open_file, unreadable};
use crate::{Error, Result, require_file};

#[derive(Clone, Copy, Default)]
pub(crate) struct Tree<'a>(pub Option<&'a Archive>);

impl Tree<'_> {
    fn member(&self, path: &Path) -> Option<(&Archive, &Member)> {
        self.0.and_then(|archive| Some((archive, archive.members.get(path)?)))
    }

    pub(crate) fn is_in_archive(&self, path: &Path) -> bool {
        self.member(path).is_some()
    }

    /// Fails for a member, whose format cannot be read from front to back.
    pub(crate) fn check_on_disk(&self, path: &Path) -> Result<()> {
        require_file!(path, !self.is_in_archive(path), "such a file is not read within an archive; unpack it");
        Ok(())
    }

    /// Whether files must be read one at a time, and [in order](Self::place), to be read fast.
    pub(crate) fn is_sequential(&self) -> bool {
        self.0.is_some_and(Archive::is_sequential)
    }

    /// A key that sorts files into the order in which they are read fastest.
    pub(crate) fn place(&self, path: &Path) -> u64 {
        self.member(path).filter(|_| self.is_sequential()).map_or(0, |(_, member)| member.offset)
    }

    /// The positions of these files, in that order.
    pub(crate) fn reading_order(&self, paths: &[impl AsRef<Path>]) -> Vec<usize> {
        let mut order = Vec::from_iter(0..paths.len());
        order.sort_by_cached_key(|&index| self.place(paths[index].as_ref()));
        order
    }

    pub(crate) fn size(&self, path: &Path) -> Option<u64> {
        self.member(path).map(|(_, member)| member.size).or_else(|| Some(path.metadata().ok()?.len()))
    }

    /// The bytes as they are.
    pub(crate) fn content(&self, path: &Path) -> Result<Box<dyn Read>> {
        match self.member(path) {
            Some((archive, member)) => archive.content(member).map_err(|cause| unreadable(path, &cause)),
            None => Ok(Box::new(open_file(path)?)),
        }
    }

    pub(crate) fn open(&self, path: &Path) -> Result<Opened> {
        if !self.is_in_archive(path) {
            return super::open(path);
        }
        Opened::new(self.content(path)?).map_err(|cause| unreadable(path, &cause))
    }

    /// A whole file of at most `limit` bytes.
    pub(crate) fn read_bytes(&self, path: &Path, limit: u64) -> Result<Vec<u8>> {
        let Some((_, member)) = self.member(path) else { return super::read_bytes(path, limit) };
        check_size(path, member.size, limit)?;
        let mut bytes = Vec::new();
        self.content(path)?.read_to_end(&mut bytes).map_err(|cause| unreadable(path, &cause))?;
        Ok(bytes)
    }

    /// The files in a folder and so many levels below it, or all, sorted and without hidden ones.
    pub(crate) fn list(&self, folder: &Path, depth: Option<usize>) -> Result<Vec<PathBuf>> {
        if let Some(archive) = self.0.filter(|archive| folder.starts_with(&archive.path)) {
            let is_listed = |inside: &Path| {
                let is_near = depth.is_none_or(|depth| inside.iter().count() <= depth + 1);
                is_near && !inside.iter().any(|part| is_hidden(&part.to_string_lossy()))
            };
            let paths = archive.members.keys();
            return Ok(paths.filter(|path| path.strip_prefix(folder).is_ok_and(is_listed)).cloned().collect());
        }
        let mut files = Vec::new();
        walk(folder, depth, &mut files)?;
        files.sort();
        Ok(files)
    }
}

fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name == "__MACOSX"
}

fn walk(folder: &Path, depth: Option<usize>, files: &mut Vec<PathBuf>) -> Result<()> {
    for entry in std::fs::read_dir(folder).map_err(|cause| Error::file(folder, cause))? {
        let path = entry.map_err(|cause| Error::file(folder, cause))?.path();
        require_file!(folder, files.len() <= MOST_FILES, "there are more than {MOST_FILES} files; use a part of them");
        match depth {
            _ if is_hidden(&name_of(&path)) => {}
            _ if !path.is_dir() => files.push(path),
            Some(0) => {}
            Some(depth) => walk(&path, Some(depth - 1), files)?,
            None if leads_back(&path) => {}
            None => walk(&path, None, files)?,
        }
    }
    Ok(())
}

/// Whether it is a link to a folder that is being walked already.
fn leads_back(folder: &Path) -> bool {
    let Some(target) = folder.is_symlink().then(|| folder.canonicalize().ok()).flatten() else { return false };
    folder.ancestors().skip(1).filter_map(|above| above.canonicalize().ok()).any(|above| above.starts_with(&target))
}
