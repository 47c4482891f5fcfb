//! From the name of a source to its images.

use std::path::{Path, PathBuf};

use super::reader::{LabelChoice, Reader};
use super::{Dataset, Edition, Images, Labelling, ReadOptions, Sizing, Split, cache, folder, names, survey};
use crate::files::{self, Tree};
use crate::{Error, Progress, Result, invalid, require_key};

impl Images {
    /// Reads `mnist`, `fashion-mnist` (both downloaded on first use), `mnist-sample`,
    /// `fashion-mnist-sample`, or the file, folder or archive at a path. The images keep their shape.
    ///
    /// `progress` hears of whatever was converted, inferred or left out, and of images that look wrong.
    pub fn load(source: &str, progress: &dyn Progress) -> Result<Self> {
        Self::read(source, &ReadOptions::default(), progress)
    }

    /// As [`Images::load`], in another shape. An exact one is that after transposing.
    pub fn load_as(source: &str, sizing: Sizing, transpose: bool, progress: &dyn Progress) -> Result<Self> {
        Self::read(source, &ReadOptions { sizing, transpose, ..ReadOptions::default() }, progress)
    }

    /// As [`Images::load`], with every choice.
    ///
    /// ```
    /// use acvi::data::{Images, Labelling, ReadOptions};
    ///
    /// let mut options = ReadOptions::default();
    /// options.labels = Labelling::None;
    /// assert_eq!(Images::read("mnist-sample", &options, &())?.labels(), None);
    /// # Ok::<(), acvi::Error>(())
    /// ```
    pub fn read(source: &str, options: &ReadOptions, progress: &dyn Progress) -> Result<Self> {
        let images = Self::read_split(source, Split::Train, options, progress)?;
        Ok(images.ok_or_else(|| invalid!("{source} holds no images"))?.inspected(source, progress))
    }

    /// `None` if the source has no such part.
    pub(crate) fn read_split(
        source: &str,
        split: Split,
        options: &ReadOptions,
        progress: &dyn Progress,
    ) -> Result<Option<Self>> {
        let &ReadOptions { transpose, edition, .. } = options;
        let sizing = options.sizing.before_transposing(transpose);
        let labels = &LabelChoice::new(options.labels.clone());
        let reader = Reader { tree: Tree::default(), split, sizing, edition, labels, progress };
        let Some(mut images) = find(source, &reader)? else { return Ok(None) };
        require_key!(
            "data.labels",
            !labels.is_ignored(),
            "(<labels>) is `{}`, but {source} has no such folders or columns to choose from; leave it out",
            options.labels
        );
        images.labels.take_if(|_| options.labels == Labelling::None);
        if edition != Edition::First {
            images.labels = images.labels.map(|labels| labels.composed());
        }
        Ok(Some(images.transposed_if(transpose)))
    }
}

/// Where a source lies: its file or folder, and any files of labels beside that.
pub(crate) fn paths_of(source: &str, labels: &Labelling) -> Vec<PathBuf> {
    if Dataset::named(source).is_some() {
        return Vec::new();
    }
    let path = Path::new(source);
    let table = if let Labelling::Named(named) = labels { named.split(':').next() } else { None };
    let holds_labels = |other: &PathBuf| {
        let name = files::name_of(other);
        Some(&*name) == table || (names::means_labels(&name) && survey::have_one_stem(other, path))
    };
    files::inside(files::folder_of(path)).filter(holds_labels).chain([path.to_owned()]).collect()
}

fn find(source: &str, reader: &Reader) -> Result<Option<Images>> {
    let Reader { split, sizing, progress, .. } = *reader;
    let path = Path::new(source);
    let resized = |images: Images| images.clone().resized(sizing.target(images.shape), source, progress);
    match Dataset::named(source) {
        Some((dataset, false)) => Ok(Some(resized(cache::load(dataset, split, progress)?))),
        Some((dataset, true)) => Ok((split == Split::Train).then(|| resized(dataset.sample()))),
        None if path.is_dir() => folder::load(path, reader),
        None if path.exists() => folder::load_file(path, reader),
        None => {
            let names = "mnist, fashion-mnist, mnist-sample or fashion-mnist-sample";
            let hint = files::hint_for_missing(path);
            Err(Error::file(path, format!("there is no such file or folder; give a path, or {names}{hint}")))
        }
    }
}
