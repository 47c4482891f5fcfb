//! The data sets that have a name.

use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;

use super::arrangement::Stack;
use super::{Images, Sizing, formats};
use crate::files::Opened;
use crate::named_enum;
use crate::names::normalise;

named_enum! {
    /// A data set that can be downloaded, and whose first images are embedded.
    pub enum Dataset as "data set" {
        /// Handwritten digits.
        Mnist = "mnist",
        /// Clothes.
        FashionMnist = "fashion-mnist",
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
    pub(super) fn parse(self, images: impl Read, labels: impl Read) -> io::Result<Images> {
        let names = match self {
            Self::Mnist => "zero one two three four five six seven eight nine",
            Self::FashionMnist => "t-shirt trouser pullover dress coat sandal shirt sneaker bag ankle-boot",
        };
        let Stack { shape, pixels } = formats::idx::images(images, Sizing::Digits, Path::new(self.name()), &())?;
        let labels = formats::idx::labels(labels)?.named(names.split(' ').map(String::from).collect());
        Ok(Images { shape, pixels: Arc::new(pixels), labels: Some(labels) })
    }
}
