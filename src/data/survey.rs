//! Listing a folder, and telling what each file in it is for.

use std::path::{Path, PathBuf};

use super::arrangement::Arrangement;
use super::formats::{archive, cifar, text};
use super::limits::MOST_IMAGES;
use super::{PIXELS, Sizing, names};
use crate::files::{self, Format};
use crate::{Error, Result};

pub(super) const DEEPEST: usize = 4;

/// A damaged file is told by its name, so that it is reported and not passed over.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    IdxImages,
    IdxLabels,
    Array,
    ArrayLabels,
    Parquet,
    Cifar,
    Picture,
    /// A picture in a format that is not read.
    ForeignPicture,
}

pub(super) fn role(path: &Path, sizing: Sizing) -> Option<Role> {
    let name = files::name_of(path);
    let ending = files::ending_of(path);
    let named_idx = |word: &str| {
        let name = name.to_lowercase();
        name.contains(word) && ["ubyte", "-int"].iter().any(|end| name.trim_end_matches(".gz").ends_with(end))
    };
    if ["png", "jpg", "jpeg"].contains(&&*ending) {
        return Some(Role::Picture);
    }
    let unless_images = || names::means_labels(&name).then_some(Role::ArrayLabels);
    match files::open(path).map(|opened| (opened.format, opened)) {
        Ok((format, _)) if sizing != Sizing::Digits && cifar::is_batch(path, format) => Some(Role::Cifar),
        Ok((Format::IdxLabels, _)) => Some(Role::IdxLabels),
        Ok((Format::Idx, _)) => Some(Role::IdxImages),
        _ if named_idx("images") => Some(Role::IdxImages),
        _ if named_idx("labels") => Some(Role::IdxLabels),
        Ok((Format::Picture, _)) => Some(Role::Picture),
        Ok((Format::Parquet, _)) => Some(Role::Parquet),
        Ok((Format::Npy, opened)) => match files::npy::Array::open(opened.content).map(|array| array.shape) {
            Ok(shape) if shape.len() == 1 && unless_images().is_some() => unless_images(),
            Ok(shape) if shape.len() == 1 && shape != [PIXELS] => None,
            Ok(shape) if Arrangement::of_named(&name, &shape, sizing).is_none() => unless_images(),
            _ => Some(Role::Array),
        },
        Ok((Format::Zip, _)) if ending == "npz" && archive::holds_only_labels(path) => unless_images(),
        _ if ["npz", "npy"].contains(&&*ending) => Some(Role::Array),
        _ if ending == "parquet" => Some(Role::Parquet),
        Ok((Format::Text, opened)) => text::has_rows_of_pixels(opened.into_utf8(), sizing).then_some(Role::Array),
        _ => ["bmp", "gif", "webp", "tif", "tiff", "heic", "avif"].contains(&&*ending).then_some(Role::ForeignPicture),
    }
}

/// What lies in and below a folder, without hidden files.
#[derive(Default)]
pub(super) struct Listing {
    /// Sorted.
    pub files: Vec<PathBuf>,
    pub too_deep: Vec<PathBuf>,
}

impl Listing {
    pub(super) fn of(folder: &Path, depth: usize) -> Result<Self> {
        let mut listing = Self::default();
        listing.walk(folder, depth)?;
        listing.files.sort();
        listing.too_deep.sort();
        Ok(listing)
    }

    fn walk(&mut self, folder: &Path, depth: usize) -> Result<()> {
        for entry in std::fs::read_dir(folder).map_err(|cause| Error::file(folder, cause))? {
            let path = entry.map_err(|cause| Error::file(folder, cause))?.path();
            let name = files::name_of(&path);
            match path.is_dir() {
                _ if name.starts_with('.') || name == "__MACOSX" => {}
                _ if self.files.len() > MOST_IMAGES => {
                    return Err(Error::file(folder, format!("there are more than {MOST_IMAGES} files")));
                }
                true if depth > 0 => self.walk(&path, depth - 1)?,
                true => self.too_deep.push(path),
                false => self.files.push(path),
            }
        }
        Ok(())
    }
}

/// The file of labels whose name matches that of an images file.
pub(super) fn labels_beside(images: &Path, wanted: Role) -> Option<PathBuf> {
    // Kaggle wraps each IDX file in a folder of the same name.
    let folder = files::folder_of(images);
    let is_wrapper = have_one_stem(folder, images) && files::name_of(folder).to_lowercase().contains("images");
    let wrapped = wanted == Role::IdxLabels && is_wrapper;
    let near = Listing::of(if wrapped { files::folder_of(folder) } else { folder }, usize::from(wrapped)).ok()?;
    near.files.into_iter().find(|path| have_one_stem(path, images) && role(path, Sizing::Digits) == Some(wanted))
}

pub(super) fn have_one_stem(one: &Path, other: &Path) -> bool {
    names::shared_stem(&files::name_of(one)) == names::shared_stem(&files::name_of(other))
}
