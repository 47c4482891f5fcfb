//! 28×28 grey images, from wherever people keep them.

mod batches;
mod cache;
mod download;
mod folder;
mod formats;
mod labels;
mod looks;
mod names;
mod pixels;
mod survey;

use std::io::Cursor;
use std::path::Path;

use serde::Serialize;

use crate::files::{self, Opened};
use crate::settings::{self, named_enum};
use crate::{Error, Progress, Result};
pub(crate) use batches::{Batches, to_tensor};
pub use cache::fetch;

/// The height and width of an image.
pub const SIDE: usize = 28;
/// The pixels of an image.
pub const PIXELS: usize = SIDE * SIDE;

named_enum! {
    /// A data set that can be downloaded, and whose first images are embedded.
    pub enum Dataset as "data set" {
        /// Handwritten digits.
        Mnist = "mnist",
        /// Clothes.
        FashionMnist = "fashion-mnist",
    }
}

/// Which part of a data set to read, where it has both.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Split {
    Train,
    Test,
}

/// At least one image, with or without labels.
#[derive(Clone, PartialEq)]
pub struct Images {
    pixels: Vec<u8>,
    labels: Option<Vec<u8>>,
}

/// What a source holds.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// The number of images.
    pub count: usize,
    /// Whether they have labels.
    pub labelled: bool,
    /// The SHA-256 of the 8-bit pixels, row-major and in order.
    pub pixels_sha256: String,
    /// The mean pixel, in [0, 1].
    pub mean_ink: f64,
    /// How many images have each label.
    pub class_counts: Vec<usize>,
}

impl Images {
    /// Reads `mnist`, `fashion-mnist` (both downloaded on first use), `mnist-sample`,
    /// `fashion-mnist-sample`, or the file or folder at a path.
    ///
    /// `progress` hears of whatever was converted or left out, and of images that look wrong.
    pub fn load(source: &str, progress: &dyn Progress) -> Result<Self> {
        let images = Self::load_split(source, Split::Train, progress)?;
        let images = images.ok_or_else(|| Error::Input(format!("{source} holds no images")))?;
        if let Some(oddity) = images.oddity() {
            progress.notice(&format!("warning: {source}: {oddity}"));
        }
        Ok(images)
    }

    /// `None` if the source has no such part.
    pub(crate) fn load_split(source: &str, split: Split, progress: &dyn Progress) -> Result<Option<Self>> {
        let path = Path::new(source);
        match Dataset::named(source) {
            Some((dataset, false)) => cache::load(dataset, split, progress).map(Some),
            Some((dataset, true)) => Ok((split == Split::Train).then(|| dataset.sample())),
            None if path.is_dir() => folder::load(path, split, progress),
            None if path.exists() => folder::load_file(path, split, progress),
            None => {
                let names = "mnist, fashion-mnist, mnist-sample or fashion-mnist-sample";
                Err(Error::file(path, format!("there is no such file or folder; give a path, or {names}")))
            }
        }
    }

    fn new(path: &Path, pixels: Vec<u8>, labels: Option<Vec<u8>>) -> Result<Self> {
        let count = pixels.len() / PIXELS;
        match &labels {
            _ if count == 0 => Err(Error::file(path, "it holds no images")),
            Some(labels) if labels.len() != count => Err(Error::file(
                path,
                format!("there are {} labels for {count} images; use the matching labels, or none", labels.len()),
            )),
            _ => Ok(Self { pixels, labels }),
        }
    }

    /// The number of images.
    pub fn count(&self) -> usize {
        self.pixels.len() / PIXELS
    }

    /// The pixels, image after image and row after row.
    pub fn pixels(&self) -> &[u8] {
        &self.pixels
    }

    /// The class of each image.
    pub fn labels(&self) -> Option<&[u8]> {
        self.labels.as_deref()
    }

    /// Swaps rows and columns if asked to, as EMNIST needs.
    pub fn transposed_if(mut self, transpose: bool) -> Self {
        for image in self.pixels.chunks_mut(PIXELS).filter(|_| transpose) {
            (0..SIDE).for_each(|row| (0..row).for_each(|column| image.swap(row * SIDE + column, column * SIDE + row)));
        }
        self
    }

    /// The images whose positions `keep` accepts.
    pub(crate) fn filter(&self, keep: impl Fn(usize) -> bool) -> Self {
        let kept = || (0..self.count()).filter(|&index| keep(index));
        Self {
            pixels: kept().flat_map(|index| &self.pixels[index * PIXELS..][..PIXELS]).copied().collect(),
            labels: self.labels().map(|labels| kept().map(|index| labels[index]).collect()),
        }
    }

    /// Counts and a checksum.
    pub fn describe(&self) -> Description {
        let labels = self.labels().unwrap_or_default();
        let mut class_counts = vec![0; labels.iter().max().map_or(0, |last| usize::from(*last) + 1)];
        labels.iter().for_each(|label| class_counts[usize::from(*label)] += 1);
        Description {
            count: self.count(),
            labelled: self.labels.is_some(),
            pixels_sha256: files::sha256(&self.pixels),
            mean_ink: self.mean_image().iter().sum::<f64>() / PIXELS as f64,
            class_counts,
        }
    }
}

impl Dataset {
    /// The data set that a source names, and whether it means the embedded sample.
    pub(crate) fn named(source: &str) -> Option<(Self, bool)> {
        let name = settings::normalise(source);
        let (name, sample) = name.strip_suffix("-sample").map_or((&*name, false), |name| (name, true));
        // A folder called `MNIST` is meant as a folder; only the exact name outranks it.
        let shadowed = source != settings::normalise(source) && Path::new(source).exists();
        name.parse().ok().filter(|_| !shadowed).map(|dataset| (dataset, sample))
    }

    /// The embedded first training images: 10,000 of MNIST, 5,000 of Fashion-MNIST.
    pub fn sample(self) -> Images {
        let [images, labels]: [&'static [u8]; 2] = match self {
            Self::Mnist => [
                include_bytes!("../../datasets/mnist-sample-images-idx3-ubyte.gz"),
                include_bytes!("../../datasets/mnist-sample-labels-idx1-ubyte.gz"),
            ],
            Self::FashionMnist => [
                include_bytes!("../../datasets/fashion-mnist-sample-images-idx3-ubyte.gz"),
                include_bytes!("../../datasets/fashion-mnist-sample-labels-idx1-ubyte.gz"),
            ],
        };
        let read = || -> std::io::Result<Images> {
            let pixels = formats::idx::images(Opened::new(Cursor::new(images))?.content)?;
            Ok(Images { pixels, labels: Some(formats::idx::labels(Opened::new(Cursor::new(labels))?.content)?) })
        };
        read().expect("the embedded files are whole")
    }
}
