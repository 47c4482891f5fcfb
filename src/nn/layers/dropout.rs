//! `dropout` and `channel-dropout`.

use serde::{Deserialize, Serialize};

use crate::kernels::{self, Step};
use crate::nn::{Extent, Layer, LayerRecipe};
use crate::{Result, settings};

#[derive(Serialize, Deserialize)]
pub(super) struct Dropout<const BY_CHANNEL: bool> {
    p: Option<f64>,
}

impl<const BY_CHANNEL: bool> LayerRecipe for Dropout<BY_CHANNEL> {
    fn fit(&self, input: Extent, _: Option<Extent>) -> Result<Layer> {
        let share = self.p.unwrap_or(0.5);
        settings::fraction("p", share)?;
        let name = if BY_CHANNEL { input.image().map(|_| "Dropout2d")? } else { "Dropout" };
        let step = Step::Dropout(kernels::Dropout { share, by_channel: BY_CHANNEL, key: None, first_sample: 0 });
        Ok(Layer::new(step, input, input, format!("{name}({share})")))
    }
}
