//! Telling what each file in a folder is for.

use std::path::{Path, PathBuf};

use image::ImageFormat;

use super::formats::{arrays, cifar, count_axis, text};
use super::{Edition, PIXELS, Reader, Sizing, names};
use crate::files::{self, Format, Opened};

/// A damaged file is told by its name, so that it is reported and not passed over.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    IdxImages,
    IdxLabels,
    Array,
    ArrayLabels,
    Parquet,
    Cifar,
    /// A PNG or JPEG.
    Picture,
    OtherPicture,
    /// A picture in a format that is not read.
    ForeignPicture,
    /// This and an archive are read only where there are no other images.
    Matlab,
    Archive,
}

const FOREIGN_PICTURES: [&str; 12] =
    ["avif", "heic", "heif", "jxl", "jp2", "psd", "dcm", "dng", "cr2", "cr3", "nef", "arw"];

/// One for each file.
pub(super) fn roles(paths: &[PathBuf], reader: &Reader) -> Vec<Option<Role>> {
    let mut roles = vec![None; paths.len()];
    for index in reader.tree.reading_order(paths) {
        roles[index] = role(&paths[index], reader);
    }
    roles
}

pub(super) fn role(path: &Path, reader: &Reader) -> Option<Role> {
    let ending = files::ending_of(path);
    let is_first_edition = reader.edition == Edition::First;
    match ImageFormat::from_extension(&ending) {
        _ if ["png", "jpg", "jpeg"].contains(&&*ending) => Some(Role::Picture),
        _ if is_first_edition => by_content(path, &ending, reader),
        _ if FOREIGN_PICTURES.contains(&&*ending) => match by_content(path, &ending, reader) {
            Some(Role::Picture) => Some(Role::Picture),
            _ => Some(Role::ForeignPicture),
        },
        // Headers of other formats end in `.hdr` too.
        Some(format) if format != ImageFormat::Hdr => Some(Role::OtherPicture),
        _ => by_content(path, &ending, reader),
    }
}

fn by_content(path: &Path, ending: &str, reader: &Reader) -> Option<Role> {
    let name = files::name_of(path);
    let named_idx = |word: &str| {
        let name = name.to_lowercase();
        name.contains(word) && ["ubyte", "-int"].iter().any(|end| name.trim_end_matches(".gz").ends_with(end))
    };
    let unless_images = || names::means_labels(&name).then_some(Role::ArrayLabels);
    match reader.tree.open(path).map(|opened| (opened.format, opened)) {
        Ok((format, _)) if reader.sizing != Sizing::Digits && cifar::is_batch(path, format, reader.tree) => {
            Some(Role::Cifar)
        }
        Ok((Format::IdxLabels, _)) => Some(Role::IdxLabels),
        Ok((Format::Idx, _)) => Some(Role::IdxImages),
        _ if named_idx("images") => Some(Role::IdxImages),
        _ if named_idx("labels") => Some(Role::IdxLabels),
        Ok((Format::Picture, opened)) => Some(of_picture(&opened)),
        Ok((Format::Parquet, _)) => Some(Role::Parquet),
        Ok((Format::Npy, opened)) => match files::npy::Array::open(opened.content).map(|array| array.shape) {
            Ok(shape) if shape.len() == 1 && unless_images().is_some() => unless_images(),
            Ok(shape) if shape.len() == 1 && shape != [PIXELS] => None,
            Ok(shape) if count_axis::any_arrangement(&name, &shape, reader).is_none() => unless_images(),
            _ => Some(Role::Array),
        },
        Ok((Format::Zip, _)) if ending == "npz" && arrays::holds_only_labels(path, reader) => unless_images(),
        Ok((Format::Zip, _)) if ending == "npz" && files::arrays::holds_statistics(path) => None,
        Ok((Format::Matlab, _)) => arrays::may_hold_images(path, reader).then_some(Role::Matlab),
        _ if ["npz", "npy"].contains(&ending) => Some(Role::Array),
        _ if ending == "parquet" => Some(Role::Parquet),
        Ok((Format::Tar, _)) => Some(Role::Archive),
        _ if ["zip", "tar", "tgz", "txz", "tbz2"].contains(&ending) || name.contains(".tar.") => Some(Role::Archive),
        Ok((Format::Text, opened)) => {
            text::has_rows_of_pixels(opened.into_utf8(), reader.sizing).then_some(Role::Array)
        }
        _ => None,
    }
}

fn of_picture(opened: &Opened) -> Role {
    match files::picture_format(&opened.head) {
        Some(ImageFormat::Png | ImageFormat::Jpeg) => Role::Picture,
        Some(ImageFormat::Avif) => Role::ForeignPicture,
        _ => Role::OtherPicture,
    }
}

/// The file of labels whose name matches that of an images file.
pub(super) fn labels_beside(images: &Path, wanted: Role, reader: &Reader) -> Option<PathBuf> {
    // Kaggle wraps each IDX file in a folder of the same name.
    let folder = files::folder_of(images);
    let is_wrapper = have_one_stem(folder, images) && files::name_of(folder).to_lowercase().contains("images");
    let wrapped = wanted == Role::IdxLabels && is_wrapper;
    let near = if wrapped { files::folder_of(folder) } else { folder };
    let is_wanted = |path: &PathBuf| role(path, &reader.sized(Sizing::Digits)) == Some(wanted);
    let mut files = reader.tree.list(near, Some(usize::from(wrapped))).ok()?.into_iter();
    files.find(|path| have_one_stem(path, images) && is_wanted(path))
}

pub(super) fn have_one_stem(one: &Path, other: &Path) -> bool {
    names::shared_stem(&files::name_of(one)) == names::shared_stem(&files::name_of(other))
}
