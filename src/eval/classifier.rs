//! Reading a scoring classifier, and choosing one for some data.

use std::path::Path;

use burn::tensor::{Device, Tensor};
use itertools::Itertools;

use super::CHUNK;
use super::inception::Inception;
use super::small::Small;
use crate::backend::{guarded, read, upload};
use crate::data::{Dataset, Images, Shape, Sizing};
use crate::error::shell_word;
use crate::files::tensors::{self, Named};
use crate::kernels::check::{Sizes, compare_with_cpu};
use crate::nn::Network;
use crate::{Context, Progress, Result, files, invalid, quoted, require};

#[derive(Clone)]
enum Design {
    Small(Small),
    Inception(Inception),
}

/// A classifier's weights, and the checksum that tells its scores from another's.
pub struct Classifier {
    design: Design,
    weights: Vec<f32>,
    sha256: String,
    /// The names of the file's other tensors.
    unread: Vec<String>,
}

impl Classifier {
    /// The classifier that ships for a data set.
    pub fn builtin(dataset: Dataset) -> Result<Self> {
        let bytes: &[u8] = match dataset {
            Dataset::Mnist => include_bytes!("../../models/mnist.safetensors"),
            Dataset::FashionMnist => include_bytes!("../../models/fashion-mnist.safetensors"),
        };
        Self::new(tensors::decode(bytes)?, bytes)
    }

    /// Reads a safetensors file or a PyTorch state dict, without running anything in it. It may be an
    /// MLP like the papers', one that `acvi classifier train` made, or pytorch-fid's Inception-v3.
    pub fn load(path: &Path) -> Result<Self> {
        let tensors = tensors::read(path)?;
        let bytes = files::read_bytes(path, u64::MAX)?;
        Self::new(tensors, &bytes).within("it is not a scoring classifier").in_file(path)
    }

    /// The one in `file`, or else the built-in one for the data that `real` resembles. It must fit `real`.
    pub fn choose(file: Option<&Path>, real: &Images) -> Result<Self> {
        let Some(file) = file else {
            require!(real.shape() == Shape::DIGITS, "{}", none_fits(real, None));
            return Self::builtin(real.resembles());
        };
        let classifier = Self::load(file)?;
        classifier.design.check_fits(real.shape()).in_file(file).map(|()| classifier)
    }

    /// As [`Classifier::choose`], with a warning where its scores would mean little.
    pub fn choose_and_warn(file: Option<&Path>, real: &Images, progress: &dyn Progress) -> Result<Self> {
        let classifier = Self::choose(file, real)?;
        if let Some(file) = file.map(Path::display).filter(|_| !classifier.unread.is_empty()) {
            let unread = quoted(&classifier.unread);
            progress.notice(&format!(
                "warning: {file}: {unread} is passed over, because the classifier has no place for it"
            ));
        }
        if let Some(dataset) = file.is_none().then(|| real.resembles()).filter(|dataset| real.are_unlike(*dataset)) {
            progress.notice(&format!(
                "warning: the data does not look like {dataset}, whose built-in classifier scores it, so the scores \
                 mean little; make one with `acvi classifier train`, and give it as `eval.classifier` or <classifier>"
            ));
        }
        Ok(classifier)
    }

    /// As [`Classifier::choose_and_warn`], but where no built-in one fits, that is only said.
    pub(crate) fn if_any_fits(
        file: Option<&Path>,
        real: &Images,
        source: &str,
        progress: &dyn Progress,
    ) -> Result<Option<Self>> {
        if file.is_none() && real.shape() != Shape::DIGITS {
            progress.notice(&format!("training goes on without scores: {}", none_fits(real, Some(source))));
            return Ok(None);
        }
        Self::choose_and_warn(file, real, progress).map(Some)
    }

    /// As [`Classifier::choose`], for one that knows the data's classes.
    pub(crate) fn for_class_shares(file: Option<&Path>, real: &Images) -> Result<Self> {
        let classifier = Self::choose(file, real)?;
        require!(
            matches!(classifier.design, Design::Small(_)),
            "Inception does not know the data's classes; give an `eval.classifier` from `acvi classifier train`"
        );
        Ok(classifier)
    }

    fn new(mut tensors: Named<f64>, file: &[u8]) -> Result<Self> {
        let (design, weights) = if Inception::is_in(&tensors) {
            Inception::take(&mut tensors).map(|(network, weights)| (Design::Inception(network), weights))?
        } else {
            let small = Small::of_file(&mut tensors, tensors::note(file))?;
            let weights = tensors::gather(&mut tensors, &small.layout)?;
            (Design::Small(small), weights)
        };
        Ok(Self { design, weights, sha256: files::sha256(file), unread: tensors.into_keys().collect() })
    }

    /// The SHA-256 of its file.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    /// How to read images for it.
    pub fn sizing(&self) -> Sizing {
        match &self.design {
            Design::Small(Small { convolutions: Some((_, shape)), .. }) => Sizing::Exact(*shape),
            Design::Small(small) if small.fits(Shape::DIGITS) => Sizing::Digits,
            _ => Sizing::Native,
        }
    }

    /// The features that scores are computed from, image after image.
    pub fn features(&self, images: &Images, device: &Device) -> Result<Vec<f32>> {
        self.design.check_fits(images.shape())?;
        guarded(device, || {
            let judge = self.on(device);
            let features = images.tensors(images.count(), CHUNK, device).map(|chunk| judge.forward(chunk));
            Ok(features.flat_map(|[features, _]| read::<f32, 2>(&features)).collect())
        })
    }

    /// As [`Judge::classes`].
    pub(crate) fn classes(&self) -> usize {
        self.design.classes()
    }

    /// Holds a GPU's kernels to the CPU's. A small network stands in for Inception's hundred convolutions.
    pub(super) fn check_on(&self, device: &Device) -> Result<()> {
        let convolutions = match &self.design {
            Design::Small(small) => small.convolutions.as_ref().map(|(network, _)| network.pass(1, CHUNK)),
            Design::Inception(_) => Some(Network::discriminator(16).pass(1, CHUNK)),
        };
        compare_with_cpu(device, &Sizes { applied: convolutions.into_iter().collect(), ..Sizes::default() }).map(drop)
    }

    pub(crate) fn on(&self, device: &Device) -> Judge {
        let layout = match &self.design {
            Design::Small(Small { layout, .. }) | Design::Inception(Inception { layout, .. }) => layout,
        };
        let parameters = layout.split(&upload(self.weights.clone(), [self.weights.len()], device));
        Judge { design: self.design.clone(), parameters }
    }
}

/// Says how to get a classifier for these images.
fn none_fits(real: &Images, source: Option<&str>) -> String {
    let shape = real.shape();
    let sizes = shape.dims().iter().join("x");
    let command = match source.map(shell_word) {
        Some(source) => format!("`acvi classifier train --data {source} --shape {sizes} --out mine.safetensors`"),
        None => format!("`acvi classifier train`, given <data> SOURCE <shape> {sizes} <out> mine.safetensors"),
    };
    let data = if real.labels().is_some() { "" } else { " on labelled images" };
    format!(
        "no built-in classifier takes {shape} images; make one{data} with {command}, or get pytorch-fid's \
         Inception weights, and give the file as `eval.classifier` or <classifier>"
    )
}

impl Design {
    fn classes(&self) -> usize {
        if let Self::Small(small) = self { small.classes() } else { 0 }
    }

    fn check_fits(&self, shape: Shape) -> Result<()> {
        let taken = match self {
            Self::Small(small) if !small.fits(shape) => match &small.convolutions {
                Some((_, own)) => format!("{own} images"),
                None if small.fits(Shape::DIGITS) => format!("{} images", Shape::DIGITS),
                None => format!("images of {} numbers", small.inputs),
            },
            _ => return Ok(()),
        };
        Err(invalid!(
            "the classifier takes {taken}, but these are {shape}; change `data.shape` or <shape>, or make one for \
             them with `acvi classifier train` <shape>"
        ))
    }
}

/// A classifier on a device.
pub(crate) struct Judge {
    design: Design,
    parameters: Vec<Tensor<1>>,
}

impl Judge {
    pub(super) fn small(small: &Small, parameters: Vec<Tensor<1>>) -> Self {
        Self { design: Design::Small(small.clone()), parameters }
    }

    pub(crate) fn check_fits(&self, shape: Shape) -> Result<()> {
        self.design.check_fits(shape)
    }

    /// The features and the logits of images in [0, 1].
    pub(crate) fn forward(&self, images: Tensor<4>) -> [Tensor<2>; 2] {
        match &self.design {
            Design::Small(small) => small.forward(&self.parameters, images),
            Design::Inception(network) => network.forward(&self.parameters, images),
        }
    }

    pub(crate) fn is_inception(&self) -> bool {
        matches!(self.design, Design::Inception(_))
    }

    /// How many of the data's classes it tells apart. Inception's own are other ones.
    pub(crate) fn classes(&self) -> usize {
        self.design.classes()
    }
}
