//! The small classifiers: an MLP with two hidden layers, alone or after some convolutions.

use burn::tensor::Tensor;
use burn::tensor::activation::relu;
use serde::{Deserialize, Serialize};

use crate::data::Shape;
use crate::files::tensors::Named;
use crate::game::Layout;
use crate::kernels::layers;
use crate::nn::dcgan::{self, Step};
use crate::nn::{Ends, Extent, LayerSpec, Network};
use crate::{Result, invalid, require};

/// Images that go through the networks at a time.
pub(crate) const CHUNK: usize = 250;
/// The names of the papers' classifier.
const LAYERS: [&str; 3] = ["model.fc1", "model.fc2", "model.out"];
/// A weight and a bias for each.
pub(super) const MLP_PARAMETERS: usize = 2 * LAYERS.len();
const WIDEST_LAYER: usize = 2048;
/// The channels after each halving. The last serves for all further ones.
const CHANNELS: [usize; 3] = [32, 64, 128];
/// A file does not list its convolutions, so other ones need another version.
const FORMAT: u64 = 1;

/// What the file of a convolutional classifier notes beside its tensors.
#[derive(Serialize, Deserialize)]
struct Note {
    format: u64,
    shape: Shape,
}

#[derive(Clone)]
pub(super) struct Small {
    /// With the shape that they take.
    pub convolutions: Option<(Network, Shape)>,
    /// How many numbers the MLP takes.
    pub inputs: usize,
    pub layout: Layout,
}

impl Small {
    /// `sizes` are those of the MLP's layers.
    pub(super) fn plain(inputs: usize, sizes: [usize; 3]) -> Self {
        Self { convolutions: None, inputs, layout: with_mlp(Layout::default(), inputs, sizes) }
    }

    /// Each halving of the image is followed by a 3×3 convolution. In training, each convolution has
    /// a batch norm in place of its bias.
    pub(super) fn convolutional(shape: Shape, sizes: [usize; 3], in_training: bool) -> Result<Self> {
        let (halvings, [height, width]) = dcgan::halvings(shape);
        let mut specs = Vec::new();
        let mut channels = 0;
        for (level, halving) in halvings.into_iter().enumerate() {
            channels = CHANNELS[level.min(CHANNELS.len() - 1)];
            for steps in [halving, [Step::KEEP; 2]] {
                specs.push(dcgan::convolution(Some(channels), steps, !in_training));
                specs.extend(in_training.then(|| LayerSpec::named("batch-norm")));
                specs.push(LayerSpec::named("relu"));
            }
        }
        let output = Extent::Image([channels, height, width]);
        let network =
            Network::new("convolutions", &specs, &Ends { input: shape.into(), output, purpose: String::new() })?;
        let layout = with_mlp(network.layout.clone(), output.size(), sizes);
        Ok(Self { convolutions: Some((network, shape)), inputs: output.size(), layout })
    }

    /// The one that a file's tensors and note describe. The tensors get the names of its layout.
    pub(super) fn of_file(tensors: &mut Named<f64>, note: Option<String>) -> Result<Self> {
        unwrap_names(tensors);
        let sizes = LAYERS.map(|name| tensors.get(&format!("{name}.bias")).map_or(1, |bias| bias.values.len()));
        let have_usable_sizes = sizes.iter().all(|size| (1..=WIDEST_LAYER).contains(size));
        require!(have_usable_sizes, "each layer must have 1 to {WIDEST_LAYER} units");
        let Some(note) = note else {
            let inputs = tensors.get("model.fc1.weight").and_then(|weight| weight.shape.get(1).copied());
            return Ok(Self::plain(inputs.filter(|inputs| *inputs > 0).unwrap_or(Shape::DIGITS.size()), sizes));
        };
        let damaged = |cause| invalid!("its metadata is damaged ({cause}); copy it again");
        let note: serde_json::Value = serde_json::from_str(&note).map_err(damaged)?;
        let format = note["format"].as_u64().unwrap_or(FORMAT);
        require!(format == FORMAT, "it has format version {format}, but this acvi reads {FORMAT}; upgrade acvi");
        Self::convolutional(serde_json::from_value::<Note>(note).map_err(damaged)?.shape, sizes, false)
    }

    pub(super) fn note(&self) -> Option<String> {
        let (_, shape) = self.convolutions.as_ref()?;
        Some(serde_json::json!(Note { format: FORMAT, shape: *shape }).to_string())
    }

    pub(super) fn fits(&self, shape: Shape) -> bool {
        match &self.convolutions {
            Some((_, own)) => *own == shape,
            // Of all shapes with 784 pixels, the papers' layout means one.
            None if self.inputs == Shape::DIGITS.size() => shape == Shape::DIGITS,
            None => self.inputs == shape.size(),
        }
    }

    /// The MLP's second layer before its ReLU, and the logits.
    pub(super) fn forward(&self, parameters: &[Tensor<1>], images: Tensor<4>) -> [Tensor<2>; 2] {
        let (of_convolutions, of_mlp) = parameters.split_at(parameters.len() - MLP_PARAMETERS);
        let layer = |index: usize, input: Tensor<2>| {
            let weight = of_mlp[2 * index].clone();
            let bias = of_mlp[2 * index + 1].clone();
            let shape = [bias.dims()[0], input.dims()[1]];
            layers(&input).matmul(input, weight.reshape(shape).transpose()) + bias.unsqueeze()
        };
        let input = match &self.convolutions {
            Some((network, _)) => network.forward(of_convolutions, images),
            None => images,
        };
        let features = layer(1, relu(layer(0, input.flatten(1, 3))));
        [features.clone(), layer(2, relu(features))]
    }

    pub(super) fn classes(&self) -> usize {
        self.layout.parameters().last().map_or(0, |bias| bias.range.len())
    }
}

fn with_mlp(mut layout: Layout, inputs: usize, [first, second, classes]: [usize; 3]) -> Layout {
    for (name, [outputs, inputs]) in LAYERS.iter().zip([[first, inputs], [second, first], [classes, second]]) {
        layout.push(format!("{name}.weight"), &[outputs, inputs]);
        layout.push(format!("{name}.bias"), &[outputs]);
    }
    layout
}

/// Gives the tensors the names of [`LAYERS`], if one module, however wrapped, has those layers.
fn unwrap_names(tensors: &mut Named<f64>) {
    let prefixes: Vec<String> =
        tensors.keys().filter_map(|name| name.strip_suffix("fc1.weight")).map(String::from).collect();
    let [prefix] = &prefixes[..] else { return };
    let renamed = |name: String| name.strip_prefix(prefix).map_or_else(|| name.clone(), |rest| format!("model.{rest}"));
    *tensors = std::mem::take(tensors).into_iter().map(|(name, tensor)| (renamed(name), tensor)).collect();
}
