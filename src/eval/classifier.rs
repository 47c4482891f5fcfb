//! Reading a scoring classifier, and choosing one for some data.

use std::path::Path;

use burn::tensor::Device;

use super::dinov2::{self, Dinov2, hub};
use super::inception::Inception;
use super::judge::{Design, Judge};
use super::random::{self, RandomNetwork};
use super::small::{CHUNK, Small};
use crate::backend::{guarded, read, upload};
use crate::data::{Dataset, Images, Shape, Sizing};
use crate::files::tensors::{self, Named};
use crate::game::Parameter;
use crate::kernels::check::{Sizes, check_once};
use crate::names::normalise;
use crate::nn::Network;
use crate::{Context, Progress, Result, files, invalid, quoted, require_file};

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

    /// A fixed network that was never trained. It needs no labels, but its scores are like no published ones.
    pub fn random(shape: Shape) -> Result<Self> {
        let (network, weights) = RandomNetwork::new(shape)?;
        let sha256 = files::sha256(bytemuck::cast_slice(&weights));
        Ok(Self { design: Design::Random(network), weights, sha256, unread: Vec::new() })
    }

    /// Reads a safetensors file or a PyTorch state dict, without running anything in it. It may be an
    /// MLP like the papers', one that `acvi classifier train` made, or pytorch-fid's Inception-v3.
    ///
    /// `path` may also be a DINOv2 model's folder, or its name on Hugging Face, from where it is downloaded once.
    pub fn load(path: &Path) -> Result<Self> {
        Self::load_watched(path, &())
    }

    pub(super) fn load_watched(path: &Path, progress: &dyn Progress) -> Result<Self> {
        if is_name(path, Path::new("")) && !is_random(path) {
            return Self::of_folder(&hub::fetch(&path.to_string_lossy(), progress)?);
        }
        if path.is_dir() {
            return Self::of_folder(path);
        }
        let tensors = tensors::read(path)?;
        require_file!(
            path,
            !Dinov2::is_in(&tensors),
            "these are a DINOv2 model's weights alone; give its whole folder"
        );
        let bytes = files::read_bytes(path, u64::MAX)?;
        Self::new(tensors, &bytes).within("it is not a scoring classifier").in_file(path)
    }

    fn of_folder(folder: &Path) -> Result<Self> {
        let network = Dinov2::of_folder(folder)?;
        let path = folder.join(dinov2::WEIGHTS);
        let sha256 = files::sha256(&files::read_bytes(&path, u64::MAX)?);
        let mut tensors = tensors::read(&path)?;
        let weights = network.take(&mut tensors).within("it does not fit the config.json beside it").in_file(&path)?;
        Ok(Self { design: Design::Dinov2(network), weights, sha256, unread: tensors.into_keys().collect() })
    }

    /// The one that `file` gives to [`Classifier::load`], or for `random` that network. It must fit `real`.
    ///
    /// By default it is the built-in one for the data that `real` resembles, or where none fits the random network.
    pub fn choose(file: Option<&Path>, real: &Images) -> Result<Self> {
        Self::choose_and_warn(file, real, &())
    }

    /// As [`Classifier::choose`], with a warning where its scores would mean little.
    pub fn choose_and_warn(file: Option<&Path>, real: &Images, progress: &dyn Progress) -> Result<Self> {
        if file.is_some() || real.shape() != Shape::DIGITS {
            return Self::for_shape(file, real.shape(), progress);
        }
        let dataset = real.resembles();
        if real.are_unlike(dataset) {
            progress.notice(&format!(
                "warning: the data does not look like {dataset}, whose built-in classifier scores it, so the scores \
                 mean little; give `random` as `eval.classifier` or <classifier>, or make one with `acvi classifier train`"
            ));
        }
        Self::builtin(dataset)
    }

    /// The one that was given, or else the random network.
    pub(crate) fn for_shape(file: Option<&Path>, shape: Shape, progress: &dyn Progress) -> Result<Self> {
        let Some(file) = file.filter(|file| !is_random(file)) else { return Self::random(shape) };
        Self::load_watched(file, progress)?.fitting(file, shape, progress)
    }

    /// Fails unless this one, from `file`, takes such images.
    pub(super) fn fitting(self, file: &Path, shape: Shape, progress: &dyn Progress) -> Result<Self> {
        self.design.check_fits(shape).in_file(file)?;
        if !self.unread.is_empty() {
            let (file, unread) = (file.display(), quoted(&self.unread));
            progress.notice(&format!(
                "warning: {file}: {unread} is passed over, because the classifier has no place for it"
            ));
        }
        Ok(self)
    }

    /// As [`Classifier::choose`], for one that knows the data's classes.
    pub(crate) fn for_class_shares(file: Option<&Path>, real: &Images) -> Result<Self> {
        let classifier = Self::choose(file, real)?;
        let lacking = match classifier.design {
            Design::Small(_) => return Ok(classifier),
            Design::Inception(_) => "Inception does not know the data's classes".into(),
            _ if file.is_none() => format!("no built-in classifier takes {} images", real.shape()),
            _ => "this network does not know the data's classes".into(),
        };
        let shape = real.shape().as_argument();
        Err(invalid!("{lacking}; give an `eval.classifier` from `acvi classifier train`, given <shape> {shape}"))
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
            Design::Random(random) => Sizing::Exact(random.shape),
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

    /// Holds a GPU's kernels to the CPU's. A small network stands in for the large ones.
    pub(super) fn check_on(&self, device: &Device) -> Result<()> {
        let convolutions = match &self.design {
            Design::Small(small) => small.convolutions.as_ref().map(|(network, _)| network.pass(1, CHUNK)),
            Design::Random(random) => Some(random.network.pass(1, CHUNK)),
            Design::Inception(_) | Design::Dinov2(_) => Some(Network::discriminator(16).pass(1, CHUNK)),
        };
        check_once(device, &Sizes { applied: convolutions.into_iter().collect(), ..Sizes::default() }).map(drop)
    }

    pub(crate) fn on(&self, device: &Device) -> Judge {
        // Apart, since all of a large model would not fit a GPU's buffer.
        let there =
            |Parameter { range, .. }: &Parameter| upload(self.weights[range.clone()].to_vec(), [range.len()], device);
        let parameters = self.design.layout().parameters().iter().map(there).collect();
        Judge { design: self.design.clone(), parameters }
    }
}

/// Whether it names the random network or a model on Hugging Face, and nothing on the disk under `folder`.
pub(crate) fn is_name(given: &Path, folder: &Path) -> bool {
    let there = folder.join(given);
    let name = given.to_string_lossy();
    if normalise(&name) == random::NAME { !there.is_file() } else { hub::is_model_name(&name) && !there.exists() }
}

pub(super) fn is_random(given: &Path) -> bool {
    is_name(given, Path::new("")) && !hub::is_model_name(&given.to_string_lossy())
}
