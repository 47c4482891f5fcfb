//! `upsample`, `avg-pool` and `global-avg-pool`.

use serde::{Deserialize, Serialize};

use super::convolution::{Pair, pair};
use crate::kernels::{Resampling, Step};
use crate::nn::{Extent, Layer, LayerRecipe};
use crate::{Context, Result, named_enum, require, require_key};

/// A GPU's thread sums this many squared, and four times that for a bilinear gradient.
const LARGEST_SCALE: usize = 64;

named_enum! {
    enum Mode as "mode" {
        Nearest = "nearest",
        Bilinear = "bilinear",
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Upsample {
    #[serde(alias = "scale_factor")]
    scale: Option<Pair>,
    mode: Option<Mode>,
}

impl LayerRecipe for Upsample {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        let scale = self.scale.map_or([2; 2], Pair::get);
        scale.iter().try_for_each(|factor| crate::settings::within("scale", *factor, 1..=LARGEST_SCALE))?;
        let mode = self.mode.unwrap_or(Mode::Nearest);
        let module = format!("Upsample(scale_factor={}, mode='{mode}')", Pair::from(scale));
        fit(Resampling::enlargement(scale, mode == Mode::Bilinear), input, module)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct AvgPool {
    #[serde(alias = "kernel_size")]
    kernel: Option<Pair>,
    stride: Option<Pair>,
    padding: Option<Pair>,
}

impl LayerRecipe for AvgPool {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        let kernel = pair("kernel", self.kernel.or(Some(Pair::Both(2))), 1)?;
        let stride = pair("stride", self.stride.or(Some(kernel.into())), 1)?;
        let padding = pair("padding", self.padding, 0)?;
        require_key!(
            "padding",
            (0..2).all(|axis| 2 * padding[axis] <= kernel[axis]),
            "must be at most half of `kernel`"
        );
        let shown = [kernel, stride, padding].map(Pair::from);
        let module = format!("AvgPool2d({}, {}, {})", shown[0], shown[1], shown[2]);
        fit(Resampling::average(kernel, stride, padding), input, module)
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct GlobalAvgPool {}

impl LayerRecipe for GlobalAvgPool {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        let [_, sides @ ..] = input.image()?;
        let kernel = pair("kernel", Some(sides.into()), 1).within(format!("it is an avg-pool of all of {input}"))?;
        fit(Resampling::average(kernel, kernel, [0; 2]), input, "AdaptiveAvgPool2d(1)".into())
    }
}

fn fit(layer: Resampling, input: Extent, module: String) -> Result<Layer> {
    let [channels, sides @ ..] = input.image()?;
    let [height, width] = layer.stepping.output(sides, layer.kernel, layer.direction);
    require!(height > 0 && width > 0, "it leaves no pixel of {input}; change `kernel`, or remove it");
    Ok(Layer::new(Step::Resampling(layer), input, Extent::Image([channels, height, width]), module))
}
