//! Finding the data in a folder or an archive, and the labels beside a file.

use std::path::{Path, PathBuf};

use super::arrangement::Stack;
use super::formats::{self, cifar, idx, parquet};
use super::labels::{self, Labels};
use super::parts::RIVALS;
use super::shape::ASK_FOR_NATIVE;
use super::survey::{self, Role};
use super::{Edition, Images, Part, Reader, Sizing, Split, first_edition, labelling, limits, names};
use crate::files::arrays::{advice_on_document, names_in_zip};
use crate::files::{self, Archive, Format, Tree};
use crate::{Error, Result, listed};

/// Reads one file, with the labels that it or a file beside it holds.
pub(super) fn load_file(path: &Path, reader: &Reader) -> Result<Option<Images>> {
    if let Some(archive) = as_archive(path, reader)? {
        return load(path, &Reader { tree: Tree(Some(&archive)), ..*reader });
    }
    let role = |format| if format == Format::Idx { Role::IdxLabels } else { Role::ArrayLabels };
    formats::load(path, |format| survey::labels_beside(path, role(format), reader), reader)
}

/// An `.npz` and a spreadsheet are zip archives too, but no folders.
fn as_archive(path: &Path, reader: &Reader) -> Result<Option<Archive>> {
    if reader.tree.is_in_archive(path) {
        return Ok(None);
    }
    let held = names_in_zip(path);
    let is_array = |name: &String| name.ends_with(".npy");
    let is_picture = |name: &String| image::ImageFormat::from_path(name).is_ok() && reader.edition != Edition::First;
    let is_of_arrays = held.iter().any(is_array) && !held.iter().any(is_picture);
    if is_of_arrays || advice_on_document(&held).is_some() { Ok(None) } else { Archive::open(path) }
}

pub(super) fn load(root: &Path, reader: &Reader) -> Result<Option<Images>> {
    let is_first_edition = reader.edition == Edition::First;
    let files = reader.tree.list(root, is_first_edition.then_some(first_edition::DEEPEST))?;
    let roles = survey::roles(&files, reader);
    let folder = Folder { root, files, roles, reader: *reader };
    if !folder.all(Role::IdxImages).is_empty() {
        return folder.read_idx();
    }
    let arrays = folder.all(Role::Array);
    let tables = folder.all(Role::Parquet);
    let batches = folder.all(Role::Cifar);
    let usual = folder.all(Role::Picture);
    let photos = [usual.clone(), if is_first_edition { Vec::new() } else { folder.all(Role::OtherPicture) }].concat();
    match (&arrays[..], &usual[..]) {
        ([array, ..], _) if !batches.is_empty() => Err(folder.ambiguous(array, &batches[0])),
        _ if !batches.is_empty() => {
            folder.tell_left_out("pictures beside the batches", &photos);
            folder.read_pieces(&batches, cifar::load)
        }
        ([array, ..], [photo, ..]) => Err(folder.ambiguous(array, photo)),
        ([_, ..], []) => {
            folder.tell_left_out("pictures beside the arrays", &photos);
            folder.read_arrays(&arrays)
        }
        // A table of labels may lie among pictures, and a preview beside tables of images.
        _ if tables.iter().any(|table| photos.is_empty() || parquet::holds_pictures(table)) => {
            folder.tell_left_out("pictures beside the Parquet files", &photos);
            folder.read_pieces(&tables, parquet::load)
        }
        _ if photos.is_empty() => folder.read_packed(),
        _ if is_first_edition => first_edition::read_pictures(root, &photos, reader),
        _ => folder.read_pictures(photos),
    }
}

type PieceReader = fn(&Path, &[PathBuf], &Reader) -> Result<Images>;

struct Folder<'a> {
    root: &'a Path,
    /// Sorted.
    files: Vec<PathBuf>,
    /// One for each file.
    roles: Vec<Option<Role>>,
    reader: Reader<'a>,
}

impl Folder<'_> {
    fn all(&self, wanted: Role) -> Vec<PathBuf> {
        let files = self.files.iter().zip(&self.roles);
        files.filter(|(_, role)| **role == Some(wanted)).map(|(path, _)| path.clone()).collect()
    }

    fn inside(&self, path: &Path) -> String {
        path.strip_prefix(self.root).unwrap_or(path).to_string_lossy().into_owned()
    }

    fn part(&self, path: &Path) -> Part {
        Part::of(&self.inside(path))
    }

    fn of_split(&self, paths: &[PathBuf]) -> Vec<PathBuf> {
        Part::choose(paths, self.reader.split, |path| self.part(path))
    }

    fn read_idx(&self) -> Result<Option<Images>> {
        let stacks = self.all(Role::IdxImages);
        let labels = self.all(Role::IdxLabels);
        let read = |path: &PathBuf| {
            let is_only_pair = stacks.len() == 1 && labels.len() == 1 && self.part(&labels[0]) == self.part(path);
            let beside = survey::labels_beside(path, Role::IdxLabels, &self.reader)
                .or_else(|| is_only_pair.then(|| labels[0].clone()));
            idx::load(path, beside.as_deref(), &self.reader)
        };
        let chosen = self.of_split(&stacks);
        self.one_of_copies(&chosen, chosen.iter().map(read))
    }

    fn read_arrays(&self, arrays: &[PathBuf]) -> Result<Option<Images>> {
        if let ([only], Split::Test) = (arrays, self.reader.split) {
            return load_file(only, &self.reader);
        }
        let mut chosen = self.of_split(arrays);
        chosen.sort_by_cached_key(|path| self.reader.tree.place(path));
        self.tell_of_rivals(arrays);
        // The folder is not listed again for each of what may be thousands of files.
        let label_files = self.all(Role::ArrayLabels);
        let mut stacks = Vec::<Images>::new();
        let mut total = 0;
        for path in &chosen {
            let beside = |_| {
                let mut near = label_files.iter().filter(|labels| labels.parent() == path.parent());
                near.find(|labels| survey::have_one_stem(path, labels)).cloned()
            };
            let sizing = self.reader.sizing;
            let sizing = stacks.first().map_or(sizing, |first| sizing.matching(first.shape));
            let images = formats::load(path, beside, &Reader { split: Split::Train, sizing, ..self.reader })?;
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
        self.reader.tell(self.root, format!("reading {} files {how}: {}", stems.len(), listed(&stems)));
        let of_files =
            (!are_pieces).then(|| labels::or_none(labels::from_names(&stems), self.root, self.reader.progress));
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
        self.reader.tell(self.root, format!("reading {shown}"));
        load(self.root, &shards, &self.reader).map(Some)
    }

    fn read_pictures(&self, photos: Vec<PathBuf>) -> Result<Option<Images>> {
        self.tell_left_out("pictures in formats that are not read", &self.all(Role::ForeignPicture));
        self.tell_left_out("archives beside the pictures", &self.all(Role::Archive));
        let is_other = |role: &Option<Role>| matches!(role, None | Some(Role::Parquet | Role::ArrayLabels));
        let others = self.files.iter().zip(&self.roles).filter(|(_, role)| is_other(role)).map(|(path, _)| &**path);
        labelling::read_pictures(self.root, photos, &Vec::from_iter(others), &self.reader)
    }

    /// What is read only if there is nothing else.
    fn read_packed(&self) -> Result<Option<Images>> {
        let of_matlab = self.all(Role::Matlab);
        if !of_matlab.is_empty() {
            return self.read_arrays(&of_matlab);
        }
        let archives = self.all(Role::Archive);
        let (split, chosen) = match (&archives[..], self.of_split(&archives)) {
            ([], _) => return Err(self.without_images()),
            ([_], _) => (self.reader.split, archives.clone()),
            (_, chosen) => (Split::Train, chosen),
        };
        self.tell_of_rivals(&archives);
        match &chosen[..] {
            [] => Ok(None),
            [one, other, ..] => Err(self.ambiguous(one, other)),
            [only] => {
                self.reader.tree.check_on_disk(only)?;
                self.reader.progress.notice(&format!("reading {}", only.display()));
                load_file(only, &Reader { split, ..self.reader })
            }
        }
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
        self.reader.progress.notice(&format!("reading {}", paths[0].display()));
        Ok(Some(images))
    }

    /// A class called `train` looks like the training part, and would hide the other classes.
    fn tell_of_rivals(&self, paths: &[PathBuf]) {
        if paths.iter().any(|path| self.part(path) == Part::Train) {
            let unsaid: Vec<PathBuf> = paths.iter().filter(|path| self.part(path) == Part::Unsaid).cloned().collect();
            self.tell_left_out(RIVALS, &unsaid);
        }
    }

    fn tell_left_out(&self, what: &str, paths: &[PathBuf]) {
        if !paths.is_empty() && self.reader.split == Split::Train {
            let shown = listed(paths.iter().map(|path| self.inside(path)));
            self.reader.warn(self.root, format!("left out the {what}: {shown}"));
        }
    }

    fn ambiguous(&self, one: &Path, other: &Path) -> Error {
        let one = one.display();
        let other = other.display();
        Error::file(self.root, format!("both {one} and {other} hold images; give the path of the one you mean"))
    }

    fn without_images(&self) -> Error {
        let native = Reader { sizing: Sizing::Native, progress: &(), ..self.reader };
        let has_other_shape = |path: &&PathBuf| matches!(survey::role(path, &native), Some(Role::Array | Role::Cifar));
        if let Some(path) = self.files.iter().filter(|_| self.reader.sizing == Sizing::Digits).find(has_other_shape) {
            let name = self.inside(path);
            return Error::file(self.root, format!("the images in {name} are not 28×28 grey; {ASK_FOR_NATIVE}"));
        }
        let held = listed(self.files.iter().map(|path| self.inside(path)));
        let found = match self.files.first() {
            None => "it is empty".to_owned(),
            Some(file) if self.reader.tree.is_in_archive(file) => format!("it holds {held}. Convert them"),
            Some(_) => format!("it holds {held}. Give the path of one to hear why it is not read"),
        };
        Error::file(self.root, format!("there are no images ({}) here; {found}", formats::NAMES))
    }
}

/// Whether the files lie in one folder and have one ending, as the parts of one data set would.
fn are_alike(paths: &[PathBuf]) -> bool {
    paths.iter().all(|path| path.parent() == paths[0].parent() && path.extension() == paths[0].extension())
}
