//! The activations.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::kernels::{Activation, Step};
use crate::nn::{Extent, Layer, LayerRecipe};
use crate::settings::within;

/// One without keys, and the name of its module.
pub(crate) struct Keyless(pub &'static str, pub Activation);

impl LayerRecipe for Keyless {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        Ok(Layer::new(Step::Activation(self.1), input, input, format!("{}()", self.0)))
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LeakyRelu {
    #[serde(alias = "negative_slope")]
    pub slope: Option<f64>,
}

impl LayerRecipe for LeakyRelu {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        let slope = self.slope.unwrap_or(0.01);
        within("slope", slope, -1.0..=1.0)?;
        let module = if slope == 0.0 { "ReLU()".into() } else { format!("LeakyReLU({slope})") };
        Ok(Layer::new(Step::Activation(Activation::Leaky(slope)), input, input, module))
    }
}
