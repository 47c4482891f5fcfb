//! The scoring classifier: an MLP with two hidden layers.

use std::path::Path;

use burn::tensor::activation::relu;
use burn::tensor::{Device, Tensor};

use crate::data::{Dataset, PIXELS};
use crate::device::upload;
use crate::error::require;
use crate::files::tensors::{self, Named};
use crate::game::Layout;
use crate::kernels::layers;
use crate::{Result, files};

const LAYERS: [&str; 3] = ["model.fc1", "model.fc2", "model.out"];
const WIDEST_LAYER: usize = 2048;

/// A classifier's weights, and the checksum that tells its scores from another's.
pub struct Classifier {
    layout: Layout,
    weights: Vec<f32>,
    sha256: String,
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
    pub fn choose(file: Option<&Path>, real: &crate::data::Images) -> Result<Self> {
        file.map_or_else(|| Self::builtin(real.resembles()), Self::load)
    }

    fn new(mut tensors: Named<f64>, file: &[u8]) -> Result<Self> {
        let sizes = LAYERS.map(|name| tensors.get(&format!("{name}.bias")).map_or(1, |bias| bias.values.len()));
        require!(
            sizes.iter().all(|size| (1..=WIDEST_LAYER).contains(size)),
            "each layer must have 1 to {WIDEST_LAYER} units"
        );
        let layout = layout(sizes);
        Ok(Self { weights: tensors::gather(&mut tensors, &layout)?, layout, sha256: files::sha256(file) })
    }

    /// The SHA-256 of its file.
    pub fn sha256(&self) -> &str {
        &self.sha256
    }

    pub(crate) fn on(&self, device: &Device) -> Mlp {
        Mlp(self.layout.split(&upload(self.weights.clone(), [self.weights.len()], device)))
    }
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
