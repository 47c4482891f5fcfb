//! The kinds of layer. Each file holds a kind's keys, checks, sizes and step.

pub(super) mod activation;
mod batch_norm;
pub(super) mod convolution;
mod dropout;
mod linear;
mod resampling;
mod reshape;
pub(super) mod residual;

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use toml::Table;

use super::layer::LayerRecipe;
use super::spec::USUAL_KEYS;
use crate::kernels::{Activation, Curve};
use crate::{Result, settings};

/// A kind's recipe, and its keys under their proper names.
pub(super) type Read = Result<(Arc<dyn LayerRecipe>, Table)>;
pub(super) type Reader = fn(&str, Table) -> Read;

pub(super) const KINDS: &[(&str, Reader)] = &[
    ("linear", read::<linear::Linear>),
    ("conv", read::<convolution::Conv>),
    ("conv-transpose", read::<convolution::ConvTranspose>),
    ("batch-norm", read::<batch_norm::BatchNorm>),
    ("upsample", read::<resampling::Upsample>),
    ("avg-pool", read::<resampling::AvgPool>),
    ("global-avg-pool", read::<resampling::GlobalAvgPool>),
    ("dropout", read::<dropout::Dropout<false>>),
    ("channel-dropout", read::<dropout::Dropout<true>>),
    ("flatten", read::<reshape::Flatten>),
    ("reshape", read::<reshape::Reshape>),
    ("relu", |kind, keys| keyless(kind, keys, "ReLU", Activation::Leaky(0.0))),
    ("leaky-relu", read::<activation::LeakyRelu>),
    ("elu", |kind, keys| keyless(kind, keys, "ELU", Activation::Curve(Curve::Elu))),
    ("gelu", |kind, keys| keyless(kind, keys, "GELU", Activation::Curve(Curve::Gelu))),
    ("silu", |kind, keys| keyless(kind, keys, "SiLU", Activation::Curve(Curve::Silu))),
    ("sigmoid", |kind, keys| keyless(kind, keys, "Sigmoid", Activation::Curve(Curve::Sigmoid))),
    ("tanh", |kind, keys| keyless(kind, keys, "Tanh", Activation::Tanh)),
];

fn read<R: LayerRecipe + Serialize + DeserializeOwned + 'static>(kind: &str, keys: Table) -> Read {
    let (recipe, keys) = settings::decode_kind::<R>(kind, keys, &USUAL_KEYS, &["kind"])?;
    Ok((Arc::new(recipe), keys))
}

fn keyless(kind: &str, keys: Table, module: &'static str, function: Activation) -> Read {
    #[derive(Serialize, Deserialize)]
    struct NoKeys {}
    let (NoKeys {}, keys) = settings::decode_kind(kind, keys, &USUAL_KEYS, &["kind"])?;
    Ok((Arc::new(activation::Keyless(module, function)), keys))
}
