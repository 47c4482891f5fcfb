//! DINOv2 (Oquab et al., 2023), a vision transformer, from a folder as `transformers` saves it.

pub(super) mod hub;
mod resizing;
mod settings;

use std::path::Path;

use burn::tensor::Tensor;
use burn::tensor::module::{attention, interpolate, layer_norm};
use burn::tensor::ops::{AttentionModuleOptions, InterpolateMode, InterpolateOptions};

use crate::backend::upload;
use crate::data::Images;
use crate::files::tensors::{self, Named};
use crate::game::Layout;
use crate::kernels::{Activation, Curve, Direction, Stepping, layers};
use crate::nn::convolve;
use crate::{Context, Result, files, require_file};
pub(crate) use settings::WEIGHTS;
use settings::{CONFIG, FILES, PREPROCESSING, Preprocessing, Settings};

const CLASS_TOKEN: &str = "embeddings.cls_token";
/// What a model with a head calls the rest.
const BACKBONE: &str = "dinov2.";
/// Images at a time. The large model's widest layer then makes 32 MiB.
const PASS: usize = 8;

#[derive(Clone)]
pub(super) struct Dinov2 {
    settings: Settings,
    preprocessing: Preprocessing,
    /// In the order in which they are used.
    pub layout: Layout,
}

impl Dinov2 {
    pub(super) fn is_in(tensors: &Named<f64>) -> bool {
        tensors.keys().any(|name| name.ends_with(CLASS_TOKEN))
    }

    /// Reads all but the weights.
    pub(super) fn of_folder(folder: &Path) -> Result<Self> {
        for file in FILES {
            let whole = FILES.join(", ");
            require_file!(folder, folder.join(file).is_file(), "it has no {file}; a DINOv2 model's folder has {whole}");
        }
        let [config, preprocessing] = [CONFIG, PREPROCESSING].map(|file| folder.join(file));
        let settings = Settings::parse(&files::read_text(&config)?).in_file(&config)?;
        let preprocessing =
            Preprocessing::parse(&files::read_text(&preprocessing)?, &settings).in_file(&preprocessing)?;
        Ok(Self { layout: layout(&settings), settings, preprocessing })
    }

    /// Takes its weights out of `tensors`.
    pub(super) fn take(&self, tensors: &mut Named<f64>) -> Result<Vec<f32>> {
        let bare = |name: String| name.strip_prefix(BACKBONE).map_or_else(|| name.clone(), String::from);
        *tensors = std::mem::take(tensors).into_iter().map(|(name, tensor)| (bare(name), tensor)).collect();
        // Only training hides patches.
        tensors.remove("embeddings.mask_token");
        tensors::gather(tensors, &self.layout)
    }

    /// The class token after the last norm, which `transformers` calls `pooler_output`.
    pub(super) fn features(&self, parameters: &[Tensor<1>], images: Tensor<4>) -> Tensor<2> {
        let of_pass = |images: Tensor<4>| {
            let device = images.device();
            let crop = &self.preprocessing.crop_size;
            let shape = [images.dims()[0], 3, crop.height, crop.width];
            let input = upload(self.preprocessing.apply(&Images::of_tensor(images)), shape, &device);
            let mut pass = Pass { settings: &self.settings, parameters: parameters.iter() };
            let tokens = pass.embed(input);
            let tokens = (0..self.settings.num_hidden_layers).fold(tokens, |tokens, _| pass.block(tokens));
            pass.norm(tokens.narrow(1, 0, 1)).flatten(1, 2)
        };
        Tensor::cat(images.split(PASS, 0).into_iter().map(of_pass).collect(), 0)
    }
}

fn layout(settings: &Settings) -> Layout {
    let Settings { hidden_size: size, patch_size: patch, .. } = *settings;
    let wide = size * settings.mlp_ratio;
    let mut layout = Layout::default();
    let mut add = |name: &str, shape: &[usize]| match name.ends_with('.') {
        true => [("weight", shape), ("bias", &shape[..1])]
            .into_iter()
            .for_each(|(leaf, shape)| layout.push(format!("{name}{leaf}"), shape)),
        false => layout.push(name.into(), shape),
    };
    add("embeddings.patch_embeddings.projection.", &[size, 3, patch, patch]);
    add(CLASS_TOKEN, &[1, 1, size]);
    add("embeddings.position_embeddings", &[1, 1 + (settings.image_size / patch).pow(2), size]);
    let of_block: [(&str, &[usize]); 10] = [
        ("norm1.", &[size]),
        ("attention.attention.query.", &[size, size]),
        ("attention.attention.key.", &[size, size]),
        ("attention.attention.value.", &[size, size]),
        ("attention.output.dense.", &[size, size]),
        ("layer_scale1.lambda1", &[size]),
        ("norm2.", &[size]),
        ("mlp.fc1.", &[wide, size]),
        ("mlp.fc2.", &[size, wide]),
        ("layer_scale2.lambda1", &[size]),
    ];
    for block in 0..settings.num_hidden_layers {
        of_block.iter().for_each(|(name, shape)| add(&format!("encoder.layer.{block}.{name}"), shape));
    }
    add("layernorm.", &[size]);
    layout
}

/// One way through the network. Tokens are `[image, token, feature]`.
struct Pass<'a> {
    settings: &'a Settings,
    parameters: std::slice::Iter<'a, Tensor<1>>,
}

impl Pass<'_> {
    fn next(&mut self) -> Tensor<1> {
        self.parameters.next().expect("the parameters of the layout").clone()
    }

    fn embed(&mut self, images: Tensor<4>) -> Tensor<3> {
        let Settings { hidden_size: size, patch_size: patch, image_size, .. } = *self.settings;
        let patches =
            convolve(images, self.next().reshape([size, 3, patch, patch]), Stepping::square(patch, 0), Direction::Down);
        let patches = layers(&patches).add_bias(patches, self.next());
        let [count, _, rows, columns] = patches.dims();
        let class = self.next();
        let positions = self.next();
        let class = (class + positions.clone().narrow(0, 0, size)).reshape([1, 1, size]).repeat_dim(0, count);
        // The positions were learnt on another grid.
        let side = image_size / patch;
        let learnt = positions.narrow(0, size, side * side * size).reshape([1, side, side, size]).permute([0, 3, 1, 2]);
        let resizing = InterpolateOptions::new(InterpolateMode::Bicubic).with_align_corners(false);
        let placed = patches + interpolate(learnt, resizing.with_output_size([rows, columns]));
        Tensor::cat(vec![class, placed.flatten::<3>(2, 3).swap_dims(1, 2)], 1)
    }

    fn block(&mut self, tokens: Tensor<3>) -> Tensor<3> {
        let shape @ [count, length, size] = tokens.dims();
        let heads = self.settings.num_attention_heads;
        let normed = self.norm(tokens.clone());
        let [query, key, value] =
            [(); 3].map(|()| self.linear(normed.clone()).reshape([count, length, heads, size / heads]).swap_dims(1, 2));
        let attended = attention(query, key, value, None, None, AttentionModuleOptions::default());
        let tokens =
            tokens + self.linear(attended.swap_dims(1, 2).reshape(shape)).reshape(shape) * self.next().unsqueeze();
        let normed = self.norm(tokens.clone());
        let wide = self.linear(normed);
        let wide = layers(&wide).activate(wide, Activation::Curve(Curve::Gelu));
        tokens + self.linear(wide).reshape(shape) * self.next().unsqueeze()
    }

    fn norm(&mut self, tokens: Tensor<3>) -> Tensor<3> {
        layer_norm(tokens, self.next(), Some(self.next()), self.settings.layer_norm_eps)
    }

    /// Gives `[image and token, feature, 1, 1]`.
    fn linear<const D: usize>(&mut self, x: Tensor<D>) -> Tensor<4> {
        let weight = self.next();
        let bias = self.next();
        let outputs = bias.dims()[0];
        let inputs = weight.dims()[0] / outputs;
        let rows = x.shape().num_elements() / inputs;
        let weight = weight.reshape([outputs, inputs, 1, 1]);
        let mixed = convolve(x.reshape([rows, inputs, 1, 1]), weight, Stepping::square(1, 0), Direction::Down);
        layers(&mixed).add_bias(mixed, bias)
    }
}
