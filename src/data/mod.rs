//! Images, from wherever people keep them.

mod arrangement;
mod batches;
mod cache;
mod conversion;
mod dataset;
mod download;
mod folder;
mod formats;
mod images;
mod labels;
mod limits;
mod looks;
mod names;
mod pixels;
mod shape;
mod survey;

use std::path::Path;

use crate::{Error, Progress, Result, invalid};
use arrangement::{Arrangement, Order, Stack, shape_of_row};
pub(crate) use batches::{Batches, resample};
pub(crate) use cache::cache_folder;
pub use cache::fetch;
pub use dataset::Dataset;
pub use images::{Description, Images};
pub use labels::Class;
use labels::Labels;
pub(crate) use names::{Split, natural_order};
pub use shape::{PIXELS, SIDE, Shape, Sizing};

impl Images {
    /// Reads `mnist`, `fashion-mnist` (both downloaded on first use), `mnist-sample`,
    /// `fashion-mnist-sample`, or the file or folder at a path, as 28×28 grey images.
    ///
    /// `progress` hears of whatever was converted or left out, and of images that look wrong.
    pub fn load(source: &str, progress: &dyn Progress) -> Result<Self> {
        Self::load_as(source, Sizing::Digits, false, progress)
    }

    /// As [`Images::load`], in any shape. An exact one is that after transposing.
    pub fn load_as(source: &str, sizing: Sizing, transpose: bool, progress: &dyn Progress) -> Result<Self> {
        let images = Self::load_split(source, Split::Train, sizing, transpose, progress)?;
        Ok(images.ok_or_else(|| invalid!("{source} holds no images"))?.inspected(source, progress))
    }

    /// `None` if the source has no such part.
    pub(crate) fn load_split(
        source: &str,
        split: Split,
        sizing: Sizing,
        transpose: bool,
        progress: &dyn Progress,
    ) -> Result<Option<Self>> {
        let path = Path::new(source);
        let sizing = sizing.before_transposing(transpose);
        let resized = |images: Self| images.clone().resized(sizing.target(images.shape), source, progress);
        let images = match Dataset::named(source) {
            Some((dataset, false)) => Some(resized(cache::load(dataset, split, progress)?)),
            Some((dataset, true)) => (split == Split::Train).then(|| resized(dataset.sample())),
            None if path.is_dir() => folder::load(path, split, sizing, progress)?,
            None if path.exists() => folder::load_file(path, split, sizing, progress)?,
            None => {
                let names = "mnist, fashion-mnist, mnist-sample or fashion-mnist-sample";
                return Err(Error::file(path, format!("there is no such file or folder; give a path, or {names}")));
            }
        };
        Ok(images.map(|images| images.transposed_if(transpose)))
    }

    /// One picture that is no training data, so that nothing is said of its looks.
    pub(crate) fn load_picture(path: &Path, sizing: Sizing, progress: &dyn Progress) -> Result<Self> {
        formats::pictures::load(path, vec![path.to_owned()], sizing, progress)
    }
}
