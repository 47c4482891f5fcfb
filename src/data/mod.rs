//! Images, from wherever people keep them.

mod arrangement;
mod batches;
mod cache;
mod conversion;
mod download;
mod folder;
mod formats;
mod labels;
mod limits;
mod looks;
mod names;
mod pixels;
mod shape;
mod survey;

use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use crate::files::{self, Opened};
use crate::names::normalise;
use crate::{Error, Progress, Result, named_enum, quoted};
use arrangement::Stack;
pub(crate) use batches::{Batches, resample};
pub(crate) use cache::cache_folder;
pub use cache::fetch;
pub use labels::Class;
use labels::Labels;
pub(crate) use names::natural_order;
pub use shape::{Shape, Sizing};

/// The height and width of an image of [`Shape::DIGITS`].
pub const SIDE: usize = 28;
/// The pixels of such an image.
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

/// At least one image, all of one shape, with or without labels. Clones share the pixels.
#[derive(Clone, PartialEq)]
pub struct Images {
    shape: Shape,
    pixels: Arc<Vec<u8>>,
    labels: Option<Labels>,
}

/// What a source holds.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Description {
    /// The number of images.
    pub count: usize,
    /// Their shape.
    pub shape: Shape,
    /// Whether they have labels.
    pub labelled: bool,
    /// The SHA-256 of the 8-bit pixels, in the order of [`Images::pixels`].
    pub pixels_sha256: String,
    /// The mean pixel, in [0, 1].
    pub mean_ink: f64,
    /// How many images have each label.
    pub class_counts: Vec<usize>,
    /// The name of each label, where the source gives names.
    pub class_names: Vec<String>,
}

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
        let images = images.ok_or_else(|| Error::Input(format!("{source} holds no images")))?;
        if let Some(oddity) = images.oddity() {
            progress.notice(&format!("warning: {source}: {oddity}"));
        }
        Ok(images)
    }

    /// `None` if the source has no such part.
    pub(crate) fn load_split(
        source: &str,
        split: Split,
        sizing: Sizing,
        transpose: bool,
        progress: &dyn Progress,
    ) -> Result<Option<Self>> {
        let (path, sizing) = (Path::new(source), sizing.before_transposing(transpose));
        let resized = |images: Self| {
            let shape = sizing.target(images.shape);
            if shape != images.shape {
                progress.notice(&format!("{source}: {}", arrangement::describe_conversion(images.shape, shape)));
            }
            images.converted(shape)
        };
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

    fn new(path: &Path, stack: Stack, labels: Option<Labels>) -> Result<Self> {
        let images = Self { shape: stack.shape, pixels: Arc::new(stack.pixels), labels };
        match (images.count(), images.labels().map(<[u8]>::len)) {
            (0, _) => Err(Error::file(path, "it holds no images")),
            (count, Some(labels)) if labels != count => Err(Error::file(
                path,
                format!("there are {labels} labels for {count} images; use the matching labels, or none"),
            )),
            _ => Ok(images),
        }
    }

    /// The number of images.
    pub fn count(&self) -> usize {
        self.pixels.len() / self.shape.size()
    }

    /// The shape of each.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// The pixels, image after image and row after row. A colour pixel is its red, green and blue.
    pub fn pixels(&self) -> &[u8] {
        &self.pixels
    }

    /// The class of each image.
    pub fn labels(&self) -> Option<&[u8]> {
        self.labels.as_ref().map(|labels| &labels.of_images[..])
    }

    /// The classes that have images, by rising label.
    pub fn classes(&self) -> Vec<Class> {
        self.labels.as_ref().map(Labels::classes).unwrap_or_default()
    }

    /// Swaps rows and columns if asked to, as EMNIST needs.
    pub fn transposed_if(mut self, transpose: bool) -> Self {
        if transpose {
            let Shape { channels, height, width } = self.shape;
            conversion::transpose_each(Arc::<Vec<u8>>::make_mut(&mut self.pixels), height, width, channels);
            self.shape = self.shape.transposed();
        }
        self
    }

    pub(crate) fn converted(self, shape: Shape) -> Self {
        if shape == self.shape {
            return self;
        }
        Self { shape, pixels: Arc::new(conversion::convert_all(&self.pixels, self.shape, shape)), ..self }
    }

    /// The images whose positions `keep` accepts.
    pub(crate) fn filter(&self, keep: impl Fn(usize) -> bool) -> Self {
        let (size, kept) = (self.shape.size(), || (0..self.count()).filter(|&index| keep(index)));
        let images: Vec<&[u8]> = kept().map(|index| &self.pixels[index * size..][..size]).collect();
        let labels = self.labels.as_ref().map(|labels| Labels {
            of_images: kept().map(|index| labels.of_images[index]).collect(),
            names: labels.names.clone(),
        });
        Self { shape: self.shape, pixels: Arc::new(images.concat()), labels }
    }

    pub(crate) fn first(&self, count: usize) -> Self {
        self.filter(|index| index < count)
    }

    /// With the labels that `training` gives to classes of the same names.
    pub(crate) fn labelled_as(self, training: &Self) -> Result<Self> {
        let Some((own, other)) = self.labels.as_ref().zip(training.labels.as_ref()) else { return Ok(self) };
        let unknown =
            |name| Error::Input(format!("the class {} has no training images; add some, or remove it", quoted([name])));
        Ok(Self { labels: Some(own.numbered_as(other).map_err(unknown)?), ..self })
    }

    /// Counts and a checksum.
    pub fn describe(&self) -> Description {
        Description {
            count: self.count(),
            shape: self.shape,
            labelled: self.labels.is_some(),
            pixels_sha256: files::sha256(&self.pixels),
            mean_ink: self.mean_image().iter().sum::<f64>() / self.shape.size() as f64,
            class_counts: self.labels.as_ref().map(Labels::counts).unwrap_or_default(),
            class_names: self.labels.as_ref().map(|labels| labels.names.clone()).unwrap_or_default(),
        }
    }
}

impl Dataset {
    /// The data set that a source names, and whether it means the embedded sample.
    pub(crate) fn named(source: &str) -> Option<(Self, bool)> {
        let name = normalise(source);
        let (name, sample) = name.strip_suffix("-sample").map_or((&*name, false), |name| (name, true));
        // A folder called `MNIST` is meant as a folder; only the exact name outranks it.
        let shadowed = source != normalise(source) && Path::new(source).exists();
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
        let unpacked = |bytes| Opened::new(Cursor::new(bytes)).map(|opened| opened.content);
        let read = || self.parse(unpacked(images)?, unpacked(labels)?);
        read().expect("the embedded files are whole")
    }

    /// From the content of its two IDX files.
    fn parse(self, images: impl Read, labels: impl Read) -> io::Result<Images> {
        let names = match self {
            Self::Mnist => "zero one two three four five six seven eight nine",
            Self::FashionMnist => "t-shirt trouser pullover dress coat sandal shirt sneaker bag ankle-boot",
        };
        let Stack { shape, pixels } = formats::idx::images(images, Sizing::Digits, Path::new(self.name()), &())?;
        let labels = formats::idx::labels(labels)?.named(names.split(' ').map(String::from).collect());
        Ok(Images { shape, pixels: Arc::new(pixels), labels: Some(labels) })
    }
}
