//! Pictures, in any format that the `image` crate decodes.

mod decoding;
mod depth;
mod gallery;
mod jpeg;
mod tiff;

use std::io;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use crate::Result;
use crate::data::{Reader, Stack, names};
use crate::files::Tree;
pub(in crate::data) use decoding::{LARGEST_FILE, measure};
pub(super) use gallery::{Collection, read};

/// Pictures that are decoded at a time.
const BATCH: usize = 512;

struct Files<'a> {
    paths: Vec<&'a Path>,
    tree: Tree<'a>,
}

/// The pictures that could be read, in natural order, and the position of each among `paths`.
pub(in crate::data) fn load(root: &Path, paths: &[PathBuf], reader: &Reader) -> Result<(Stack, Vec<usize>)> {
    let mut order = Vec::from_iter(0..paths.len());
    order.sort_by_cached_key(|&index| names::natural_order(&paths[index]));
    let files = Files { paths: order.iter().map(|&index| &*paths[index]).collect(), tree: reader.tree };
    let (stack, kept) = read(&files, root, reader)?;
    Ok((stack, kept.into_iter().map(|position| order[position]).collect()))
}

impl Files<'_> {
    fn bytes(&self, index: usize) -> io::Result<Vec<u8>> {
        match self.tree.read_bytes(self.paths[index], LARGEST_FILE).map_err(io::Error::other)? {
            bytes if bytes.is_empty() => Err(io::Error::other("it is empty")),
            bytes => Ok(bytes),
        }
    }
}

impl Collection for Files<'_> {
    fn count(&self) -> usize {
        self.paths.len()
    }

    fn name(&self, index: usize) -> String {
        self.paths[index].display().to_string()
    }

    fn visit<T: Send>(
        &self,
        work: impl Fn(&[u8]) -> io::Result<T> + Sync,
        mut take: impl FnMut(usize, io::Result<T>),
    ) -> Result<()> {
        let order = self.tree.reading_order(&self.paths);
        let worked_on = |(index, bytes): (usize, io::Result<Vec<u8>>)| (index, bytes.and_then(|bytes| work(&bytes)));
        let with_bytes = |&index: &usize| (index, self.bytes(index));
        for batch in order.chunks(BATCH) {
            let results: Vec<_> = match self.tree.is_sequential() {
                true => batch.iter().map(with_bytes).par_bridge().map(worked_on).collect(),
                false => batch.par_iter().map(with_bytes).map(worked_on).collect(),
            };
            results.into_iter().for_each(|(index, result)| take(index, result));
        }
        Ok(())
    }
}
