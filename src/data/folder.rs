//! Finding the data in a folder, and the labels beside a file.

use std::path::{Path, PathBuf};

use super::arrangement::Stack;
use super::formats::{self, cifar, idx, parquet, pictures};
use super::labels::{self, Labels};
use super::names::{self, Part};
use super::shape::ASK_FOR_NATIVE;
use super::survey::{self, DEEPEST, Listing, Role};
use super::{Images, Sizing, Split, limits};
use crate::files::{self, Format};
use crate::{Error, Progress, Result, listed};

/// Reads one file, with the labels that it or a file beside it holds.
pub(super) fn load_file(path: &Path, split: Split, sizing: Sizing, progress: &dyn Progress) -> Result<Option<Images>> {
    let role = |format| if format == Format::Idx { Role::IdxLabels } else { Role::ArrayLabels };
    formats::load(path, split, sizing, |format| survey::labels_beside(path, role(format)), progress)
}

pub(super) fn load(root: &Path, split: Split, sizing: Sizing, progress: &dyn Progress) -> Result<Option<Images>> {
    let listing = Listing::of(root, DEEPEST)?;
    let roles = listing.files.iter().map(|path| survey::role(path, sizing)).collect();
    let folder = Folder { root, listing, roles, split, sizing, progress };
    if !folder.all(Role::IdxImages).is_empty() {
        return folder.read_idx();
    }
    let arrays = folder.all(Role::Array);
    let photos = folder.all(Role::Picture);
    let tables = folder.all(Role::Parquet);
    let batches = folder.all(Role::Cifar);
    match (&arrays[..], &photos[..]) {
        ([array, ..], _) if !batches.is_empty() => Err(folder.ambiguous(array, &batches[0])),
        _ if !batches.is_empty() => {
            folder.tell_left_out("pictures beside the batches", &photos);
            folder.read_pieces(&batches, cifar::load)
        }
        ([], []) if tables.is_empty() => Err(folder.without_images()),
        ([], []) => folder.read_pieces(&tables, parquet::load),
        ([only], []) if split == Split::Test => load_file(only, split, sizing, progress),
        (_, []) => folder.read_arrays(&arrays),
        // A table of labels may lie among pictures, and a preview beside tables of images.
        ([], _) if tables.iter().any(|table| parquet::holds_pictures(table)) => {
            folder.tell_left_out("pictures beside the Parquet files", &photos);
            folder.read_pieces(&tables, parquet::load)
        }
        ([], _) => folder.read_pictures(&photos),
        ([array, ..], [photo, ..]) => Err(folder.ambiguous(array, photo)),
    }
}

type PieceReader = fn(&Path, &[PathBuf], Sizing, &dyn Progress) -> Result<Images>;

struct Folder<'a> {
    root: &'a Path,
    listing: Listing,
    /// One for each listed file.
    roles: Vec<Option<Role>>,
    split: Split,
    sizing: Sizing,
    progress: &'a dyn Progress,
}

impl Folder<'_> {
    fn all(&self, wanted: Role) -> Vec<PathBuf> {
        let files = self.listing.files.iter().zip(&self.roles);
        files.filter(|(_, role)| **role == Some(wanted)).map(|(path, _)| path.clone()).collect()
    }

    fn inside(&self, path: &Path) -> String {
        path.strip_prefix(self.root).unwrap_or(path).to_string_lossy().into_owned()
    }

    fn part(&self, path: &Path) -> Part {
        Part::of(&self.inside(path))
    }

    fn of_split(&self, paths: &[PathBuf]) -> Vec<PathBuf> {
        Part::choose(paths, self.split, |path| self.part(path))
    }

    fn read_idx(&self) -> Result<Option<Images>> {
        let stacks = self.all(Role::IdxImages);
        let labels = self.all(Role::IdxLabels);
        let read = |path: &PathBuf| {
            let is_only_pair = stacks.len() == 1 && labels.len() == 1 && self.part(&labels[0]) == self.part(path);
            let beside =
                survey::labels_beside(path, Role::IdxLabels).or_else(|| is_only_pair.then(|| labels[0].clone()));
            idx::load(path, beside.as_deref(), self.sizing, self.progress)
        };
        let chosen = self.of_split(&stacks);
        self.one_of_copies(&chosen, chosen.iter().map(read))
    }

    fn read_arrays(&self, arrays: &[PathBuf]) -> Result<Option<Images>> {
        let chosen = self.of_split(arrays);
        self.tell_of_rivals(arrays, |path| self.part(path));
        // The folder is not listed again for each of what may be thousands of files.
        let label_files = self.all(Role::ArrayLabels);
        let mut stacks = Vec::<Images>::new();
        let mut total = 0;
        for path in &chosen {
            let beside = |_| {
                let mut near = label_files.iter().filter(|labels| labels.parent() == path.parent());
                near.find(|labels| survey::have_one_stem(path, labels)).cloned()
            };
            let sizing = stacks.first().map_or(self.sizing, |first| self.sizing.matching(first.shape));
            let images = formats::load(path, Split::Train, sizing, beside, self.progress)?;
            let images = images.ok_or_else(|| Error::file(path, "it holds no images"))?;
            total += images.count();
            limits::check(total, images.shape).map_err(|cause| Error::file(self.root, cause))?;
            stacks.push(images);
        }
        let differ = stacks.iter().any(|images| images.pixels != stacks[0].pixels);
        if differ && are_alike(&chosen) && stacks.iter().all(|images| images.labels.is_none()) {
            return self.join(chosen.into_iter().zip(stacks).collect()).map(Some);
        }
        self.one_of_copies(&chosen, stacks.into_iter().map(Ok))
    }

    /// Files without labels are a class each, unless they are single images or named as pieces.
    fn join(&self, mut stacks: Vec<(PathBuf, Images)>) -> Result<Images> {
        stacks.sort_by_cached_key(|(path, _)| names::natural_order(path));
        let stem = |path: &Path| path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let stems: Vec<String> = stacks.iter().map(|(path, _)| stem(path)).collect();
        let is_piece = |stem: &String| {
            names::has_word(&stem.replace(char::is_numeric, " "), &["part", "shard", "batch", "chunk", "of"])
        };
        let are_pieces = stems.iter().all(is_piece) || stacks.iter().all(|(_, images)| images.count() == 1);
        let how = if are_pieces { "one after the other, without labels" } else { "as a class each" };
        let root = self.root.display();
        self.progress.notice(&format!("{root}: reading {} files {how}: {}", stems.len(), listed(&stems)));
        let of_files = (!are_pieces).then(|| labels::or_none(labels::from_names(&stems), self.root, self.progress));
        let labels = of_files.flatten().map(|classes| {
            let of_files = classes.of_images.iter().zip(&stacks);
            let of_images = of_files.flat_map(|(class, (_, images))| vec![*class; images.count()]).collect();
            Labels { of_images, ..classes }
        });
        let shape = stacks[0].1.shape;
        let bytes = stacks.iter().map(|(_, images)| images.pixels.len()).sum();
        let mut pixels = limits::buffer_for(bytes);
        stacks.into_iter().for_each(|(_, images)| pixels.extend_from_slice(&images.pixels));
        Images::new(self.root, Stack { shape, pixels }, labels)
    }

    /// Reads a format that cuts a data set into several files.
    fn read_pieces(&self, pieces: &[PathBuf], load: PieceReader) -> Result<Option<Images>> {
        let mut shards = self.of_split(pieces);
        shards.sort_by_cached_key(|path| names::natural_order(path));
        let Some(first) = shards.first() else { return Ok(None) };
        // A repository may hold several data sets, each in a folder of its own.
        if let Some(other) = shards.iter().find(|path| path.parent() != first.parent()) {
            return Err(self.ambiguous(files::folder_of(first), files::folder_of(other)));
        }
        let shown = listed(shards.iter().map(|path| self.inside(path)));
        self.progress.notice(&format!("{}: reading {shown}", self.root.display()));
        load(self.root, &shards, self.sizing, self.progress).map(Some)
    }

    fn read_pictures(&self, photos: &[PathBuf]) -> Result<Option<Images>> {
        // In lower case, because a class may well be called `testTube`.
        let part = |path: &PathBuf| Part::of(&self.inside(files::folder_of(path)).to_lowercase());
        let chosen = Part::choose(photos, self.split, part);
        if chosen.is_empty() {
            return Ok(None);
        }
        self.tell_of_rivals(photos, part);
        self.tell_left_out("pictures that are neither PNG nor JPEG", &self.all(Role::ForeignPicture));
        self.tell_left_out(&format!("folders more than {DEEPEST} levels down"), &self.listing.too_deep);
        pictures::load(self.root, chosen, self.sizing, self.progress).map(Some)
    }

    /// Several candidates are fine if they are copies, such as a `.gz` beside its unpacked twin.
    fn one_of_copies(
        &self,
        paths: &[PathBuf],
        mut read: impl Iterator<Item = Result<Images>>,
    ) -> Result<Option<Images>> {
        let Some(images) = read.next().transpose()? else { return Ok(None) };
        for (other, path) in read.zip(&paths[1..]) {
            if other?.pixels != images.pixels {
                return Err(self.ambiguous(&paths[0], path));
            }
        }
        self.progress.notice(&format!("reading {}", paths[0].display()));
        Ok(Some(images))
    }

    /// A class called `train` looks like the training part, and would hide the other classes.
    fn tell_of_rivals(&self, paths: &[PathBuf], part: impl Fn(&PathBuf) -> Part) {
        if paths.iter().any(|path| part(path) == Part::Train) {
            let unsaid: Vec<PathBuf> = paths.iter().filter(|path| part(path) == Part::Unsaid).cloned().collect();
            self.tell_left_out("images outside the training part (if `train` is a class, rename it)", &unsaid);
        }
    }

    fn tell_left_out(&self, what: &str, paths: &[PathBuf]) {
        if !paths.is_empty() && self.split == Split::Train {
            let shown = listed(paths.iter().map(|path| self.inside(path)));
            self.progress.notice(&format!("warning: {}: left out the {what}: {shown}", self.root.display()));
        }
    }

    fn ambiguous(&self, one: &Path, other: &Path) -> Error {
        let one = one.display();
        let other = other.display();
        Error::file(self.root, format!("both {one} and {other} hold images; give the path of the one you mean"))
    }

    fn without_images(&self) -> Error {
        let has_other_shape =
            |path: &&PathBuf| matches!(survey::role(path, Sizing::Native), Some(Role::Array | Role::Cifar));
        if let Some(path) = self.listing.files.iter().find(has_other_shape).filter(|_| self.sizing == Sizing::Digits) {
            let name = self.inside(path);
            return Error::file(self.root, format!("the images in {name} are not 28×28 grey; {ASK_FOR_NATIVE}"));
        }
        let held: Vec<String> =
            self.listing.files.iter().chain(&self.listing.too_deep).map(|path| self.inside(path)).collect();
        let found = if held.is_empty() {
            "it is empty".to_owned()
        } else {
            format!("it holds {}. Give the path of one to hear why it is not read", listed(held))
        };
        Error::file(self.root, format!("there are no {} images in this folder; {found}", formats::NAMES))
    }
}

/// Whether the files lie in one folder and have one ending, as the parts of one data set would.
fn are_alike(paths: &[PathBuf]) -> bool {
    paths.iter().all(|path| path.parent() == paths[0].parent() && path.extension() == paths[0].extension())
}
