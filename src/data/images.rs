//! Images in memory.

use std::path::Path;
use std::sync::Arc;

use burn::tensor::Tensor;
use serde::Serialize;

use super::arrangement::{Stack, describe_conversion};
use super::conversion::to_byte;
use super::labels::{self, Class, Labels};
use super::{Shape, conversion, limits};
use crate::backend::read;
use crate::{Error, Progress, Result, files, invalid, quoted, require_file, require_key};

/// At least one image, all of one shape, with or without labels. Clones share the pixels.
#[derive(Clone, PartialEq)]
pub struct Images {
    pub(super) shape: Shape,
    pub(super) pixels: Arc<Vec<u8>>,
    pub(super) labels: Option<Labels>,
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
    /// From bytes in the order of [`Images::pixels`], with 0 for black.
    ///
    /// ```
    /// use acvi::data::{Images, Shape};
    ///
    /// let images = Images::from_pixels(Shape::new(3, 8, 8)?, vec![128; 2 * 8 * 8 * 3])?.with_labels(vec![0, 1])?;
    /// assert_eq!((images.count(), images.classes().len()), (2, 2));
    /// # Ok::<(), acvi::Error>(())
    /// ```
    pub fn from_pixels(shape: Shape, pixels: Vec<u8>) -> Result<Self> {
        let len = pixels.len();
        let is_whole = len > 0 && len.is_multiple_of(shape.size());
        require_key!("<pixels>", is_whole, "has {len} numbers, which are not whole {shape} images");
        limits::check(len / shape.size(), shape).map_err(|cause| Error::Input(cause.to_string()))?;
        Ok(Self { shape, pixels: Arc::new(pixels), labels: None })
    }

    /// From images `[count, channels, height, width]` in [0, 1], as a picture would keep them.
    pub(crate) fn of_tensor(images: Tensor<4>) -> Self {
        let [_, channels, height, width] = images.dims();
        let pixels = read::<f32, 4>(&images.permute([0, 2, 3, 1])).into_iter().map(to_byte).collect();
        Self { shape: Shape { channels, height, width }, pixels: Arc::new(pixels), labels: None }
    }

    /// Parts of one shape, without their labels.
    pub(crate) fn joined(parts: &[Self]) -> Option<Self> {
        let pixels = Vec::from_iter(parts.iter().map(Self::pixels)).concat();
        Some(Self { shape: parts.first()?.shape, pixels: Arc::new(pixels), labels: None })
    }

    /// The same images, with a class for each.
    pub fn with_labels(self, labels: Vec<u8>) -> Result<Self> {
        let count = self.count();
        require_key!("<labels>", labels.len() == count, "has {} for {count} images; give one each", labels.len());
        Ok(Self { labels: Some(labels.into()), ..self })
    }

    pub(super) fn new(path: &Path, stack: Stack, labels: Option<Labels>) -> Result<Self> {
        let images = Self { shape: stack.shape, pixels: Arc::new(stack.pixels), labels };
        let count = images.count();
        let labels = images.labels().map_or(count, <[u8]>::len);
        require_file!(path, count > 0, "it holds no images");
        require_file!(
            path,
            labels == count,
            "there are {labels} labels for {count} images; use the matching labels, or none"
        );
        Ok(images)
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

    /// The name of each image's class, if an array of those is read as these very labels.
    pub(crate) fn telling_names(&self) -> Option<Vec<String>> {
        let own = self.labels.as_ref()?;
        let name = |label: &u8| own.names.get(usize::from(*label)).filter(|name| files::npy::can_hold(name)).cloned();
        let names: Vec<String> = own.of_images.iter().map(name).collect::<Option<_>>()?;
        (labels::from_names(&names).ok()? == *own).then_some(names)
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

    /// As [`Images::converted`], and `progress` hears of any change.
    pub(crate) fn resized(self, shape: Shape, source: &str, progress: &dyn Progress) -> Self {
        if shape != self.shape {
            progress.notice(&format!("{source}: {}", describe_conversion(self.shape, shape)));
        }
        self.converted(shape)
    }

    pub(crate) fn converted(self, shape: Shape) -> Self {
        if shape == self.shape {
            return self;
        }
        Self { shape, pixels: Arc::new(conversion::convert_all(&self.pixels, self.shape, shape)), ..self }
    }

    /// The images whose positions `keep` accepts.
    pub(crate) fn filter(&self, keep: impl Fn(usize) -> bool) -> Self {
        let size = self.shape.size();
        let kept = || (0..self.count()).filter(|&index| keep(index));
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
        let unknown = |name| invalid!("the class {} has no training images; add some, or remove it", quoted([name]));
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
