//! `batch-norm`.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::kernels::Step;
use crate::nn::{Extent, Layer, LayerRecipe};

#[derive(Serialize, Deserialize)]
pub(super) struct BatchNorm {}

impl LayerRecipe for BatchNorm {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        let channels = input.channels();
        let axes = if let Extent::Vector(_) = input { 1 } else { 2 };
        let module = format!("BatchNorm{axes}d({channels})");
        Ok(Layer::new(Step::BatchNorm { channels, slope: 1.0 }, input, input, module))
    }
}
