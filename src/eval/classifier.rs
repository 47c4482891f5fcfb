//! The scoring classifier: an MLP with two hidden layers.

use std::path::Path;

use burn::tensor::activation::relu;
use burn::tensor::{Device, Tensor};

use crate::data::{Dataset, Images, PIXELS};
use crate::device::upload;
use crate::error::{quoted, require};
use crate::files::tensors::{self, Named};
use crate::game::Layout;
use crate::kernels::layers;
use crate::{Progress, Result, files};

const LAYERS: [&str; 3] = ["model.fc1", "model.fc2", "model.out"];
const WIDEST_LAYER: usize = 2048;

/// A classifier's weights, and the checksum that tells its scores from another's.
pub struct Classifier {
    layout: Layout,
    weights: Vec<f32>,
    sha256: String,
    /// The names of the file's other tensors.
    unread: Vec<String>,
}

/// The tensors of an MLP with these layer sizes, under the names of the papers' classifier.
pub(super) fn layout([first, second, classes]: [usize; 3]) -> Layout {
    let mut layout = Layout::default();
    for (name, [outputs, inputs]) in LAYERS.iter().zip([[first, PIXELS], [second, first], [classes, second]]) {
        layout.push(format!("{name}.weight"), &[outputs, inputs]);
        layout.push(format!("{name}.bias"), &[outputs]);
    }
    layout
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

    /// Reads a safetensors file or a PyTorch state dict, without running anything in it.
    pub fn load(path: &Path) -> Result<Self> {
        let (tensors, bytes) = (tensors::read(path)?, files::read_bytes(path, u64::MAX)?);
        Self::new(tensors, &bytes)
            .map_err(|error| error.within(format!("{} is not a scoring classifier", path.display())))
    }

    /// The one in `file`, or else the built-in one for the data that `real` resembles.
    pub fn choose(file: Option<&Path>, real: &Images) -> Result<Self> {
        file.map_or_else(|| Self::builtin(real.resembles()), Self::load)
    }

    /// As [`Classifier::choose`], with a warning where its scores would mean little.
    pub fn choose_and_warn(file: Option<&Path>, real: &Images, progress: &dyn Progress) -> Result<Self> {
        let Some(file) = file else {
            let dataset = real.resembles();
            if real.are_unlike(dataset) {
                progress.notice(&format!(
                    "warning: the data does not look like {dataset}, whose built-in classifier scores it, so the scores \
                     mean little; make one with `acvi classifier train`, and give it as `eval.classifier` or --classifier"
                ));
            }
            return Self::builtin(dataset);
        };
        let classifier = Self::load(file)?;
        if !classifier.unread.is_empty() {
            let unread = quoted(&classifier.unread);
            progress.notice(&format!(
                "warning: {}: a classifier has three layers, so {unread} is passed over",
                file.display()
            ));
        }
        Ok(classifier)
    }

    fn new(tensors: Named<f64>, file: &[u8]) -> Result<Self> {
        let mut tensors = unwrapped(tensors);
        let sizes = LAYERS.map(|name| tensors.get(&format!("{name}.bias")).map_or(1, |bias| bias.values.len()));
        require!(
            sizes.iter().all(|size| (1..=WIDEST_LAYER).contains(size)),
            "each layer must have 1 to {WIDEST_LAYER} units"
        );
        let layout = layout(sizes);
        let weights = tensors::gather(&mut tensors, &layout)?;
        Ok(Self { weights, layout, sha256: files::sha256(file), unread: tensors.into_keys().collect() })
    }

    /// The SHA-256 of its file.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    pub(crate) fn on(&self, device: &Device) -> Mlp {
        Mlp(self.layout.split(&upload(self.weights.clone(), [self.weights.len()], device)))
    }
}

/// The tensors under the names of [`LAYERS`], if one module, however wrapped, has those layers.
fn unwrapped(tensors: Named<f64>) -> Named<f64> {
    let prefixes: Vec<String> =
        tensors.keys().filter_map(|name| name.strip_suffix("fc1.weight")).map(String::from).collect();
    let [prefix] = &prefixes[..] else { return tensors };
    let renamed = |name: String| name.strip_prefix(prefix).map_or_else(|| name.clone(), |rest| format!("model.{rest}"));
    tensors.into_iter().map(|(name, tensor)| (renamed(name), tensor)).collect()
}

/// Each layer's flat weights and bias, on a device.
pub struct Mlp(pub(super) Vec<Tensor<1>>);

impl Mlp {
    /// The second layer's output before its ReLU, and the logits.
    pub fn forward(&self, pixels: Tensor<2>) -> [Tensor<2>; 2] {
        let layer = |index: usize, input: Tensor<2>| {
            let (weight, bias) = (self.0[2 * index].clone(), self.0[2 * index + 1].clone());
            let shape = [bias.dims()[0], input.dims()[1]];
            layers(&input).matmul(input, weight.reshape(shape).transpose()) + bias.unsqueeze()
        };
        let features = layer(1, relu(layer(0, pixels)));
        [features.clone(), layer(2, relu(features))]
    }

    pub fn classes(&self) -> usize {
        self.0[5].dims()[0]
    }
}
