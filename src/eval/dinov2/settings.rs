//! The two JSON files that `transformers` keeps beside a model's weights. Keys left out take its defaults.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use smart_default::SmartDefault;

use crate::settings::{positive, within};
use crate::{Result, invalid, require, require_key};

pub(super) const CONFIG: &str = "config.json";
pub(super) const PREPROCESSING: &str = "preprocessor_config.json";
pub(crate) const WEIGHTS: &str = "model.safetensors";
pub(super) const FILES: [&str; 3] = [CONFIG, PREPROCESSING, WEIGHTS];
/// Pillow's number for it.
const BICUBIC: u8 = 3;
const LONGEST_SIDE: usize = 1024;

#[derive(Clone, Deserialize, SmartDefault)]
#[serde(default)]
pub(super) struct Settings {
    model_type: String,
    #[default(768)]
    pub hidden_size: usize,
    #[default(12)]
    pub num_hidden_layers: usize,
    #[default(12)]
    pub num_attention_heads: usize,
    #[default(4)]
    pub mlp_ratio: usize,
    #[default(14)]
    pub patch_size: usize,
    #[default(224)]
    pub image_size: usize,
    #[default(1e-6)]
    pub layer_norm_eps: f64,
    #[default("gelu")]
    hidden_act: String,
    use_swiglu_ffn: bool,
}

#[derive(Clone, Deserialize, SmartDefault)]
#[serde(default)]
pub(super) struct Preprocessing {
    #[default(Edge { shortest_edge: 224 })]
    pub size: Edge,
    #[default(Crop { height: 224, width: 224 })]
    pub crop_size: Crop,
    #[default([0.481_454_66, 0.457_827_5, 0.408_210_73])]
    pub image_mean: [f32; 3],
    #[default([0.268_629_54, 0.261_302_6, 0.275_777_1])]
    pub image_std: [f32; 3],
    #[default(1.0 / 255.0)]
    pub rescale_factor: f32,
    #[default(BICUBIC)]
    resample: u8,
    do_resize: Option<bool>,
    do_center_crop: Option<bool>,
    do_rescale: Option<bool>,
    do_normalize: Option<bool>,
}

#[derive(Clone, Deserialize)]
pub(super) struct Edge {
    pub shortest_edge: usize,
}

#[derive(Clone, Deserialize)]
pub(super) struct Crop {
    pub height: usize,
    pub width: usize,
}

fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    let typed = serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text));
    typed.map_err(|cause| invalid!("it is not as `transformers` saves it ({cause}); copy it again"))
}

impl Settings {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let own: Self = parse(text)?;
        let advice = "use facebook/dinov2-small, -base or -large";
        require!(
            own.model_type == "dinov2",
            "its `model_type` is `{}`, and only `dinov2` is read; {advice}",
            own.model_type
        );
        require!(
            own.hidden_act == "gelu" && !own.use_swiglu_ffn,
            "only models with plain GELU layers are read; {advice}"
        );
        within("hidden_size", own.hidden_size, 1..=4096)?;
        within("num_hidden_layers", own.num_hidden_layers, 1..=256)?;
        within("mlp_ratio", own.mlp_ratio, 1..=16)?;
        within("patch_size", own.patch_size, 4..=128)?;
        within("image_size", own.image_size, own.patch_size..=LONGEST_SIDE)?;
        positive("layer_norm_eps", own.layer_norm_eps)?;
        let divides = own.hidden_size.is_multiple_of(own.num_attention_heads);
        require_key!("num_attention_heads", divides, "must divide `hidden_size`");
        Ok(own)
    }
}

impl Preprocessing {
    pub(super) fn parse(text: &str, model: &Settings) -> Result<Self> {
        let own: Self = parse(text)?;
        let skips_a_step = [own.do_resize, own.do_center_crop, own.do_rescale, own.do_normalize].contains(&Some(false));
        require!(
            own.resample == BICUBIC && !skips_a_step,
            "it must resize bicubically, crop, rescale and normalise; use that of facebook/dinov2-small"
        );
        within("size.shortest_edge", own.size.shortest_edge, 1..=LONGEST_SIDE)?;
        within("crop_size.height", own.crop_size.height, model.patch_size..=own.size.shortest_edge)?;
        within("crop_size.width", own.crop_size.width, model.patch_size..=own.size.shortest_edge)?;
        own.image_std.iter().try_for_each(|deviation| positive("image_std", f64::from(*deviation)))?;
        Ok(own)
    }
}
