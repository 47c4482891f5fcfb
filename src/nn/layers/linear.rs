//! `linear`.

use serde::{Deserialize, Serialize};

use crate::kernels::{Convolution, Direction, Step, Stepping};
use crate::nn::{Extent, Layer, LayerRecipe, Role};
use crate::settings::within;
use crate::{Error, Result};

const MOST_OUTPUTS: usize = 1 << 20;

#[derive(Serialize, Deserialize)]
pub(super) struct Linear {
    #[serde(alias = "out_channels", alias = "out_features")]
    outputs: Option<usize>,
    bias: Option<bool>,
}

impl LayerRecipe for Linear {
    fn fit(&self, input: Extent, goal: Option<Extent>) -> Result<Layer> {
        input.check_vector()?;
        let outputs = fitted_outputs(self.outputs, goal.map(Extent::size))?;
        let step = Step::Convolution(Convolution {
            weight: [outputs, input.size(), 1, 1],
            stepping: Stepping::square(1, 0),
            direction: Direction::Down,
            has_bias: self.bias.unwrap_or(true),
        });
        let module = format!("Linear({}, {outputs}{})", input.size(), bias_argument(self.bias));
        Ok(Layer::new(step, input, Extent::Vector(outputs), module))
    }

    fn role(&self) -> Role {
        Role::MixesFeatures
    }
}

/// Channels or features. The last layer that has any may leave them to what the network must end in.
pub(super) fn fitted_outputs(given: Option<usize>, of_goal: Option<usize>) -> Result<usize> {
    let missing = || Error::key("outputs", "is missing; only the last layer with weights in a list may leave it out");
    let outputs = given.or(of_goal).ok_or_else(missing)?;
    within("outputs", outputs, 1..=MOST_OUTPUTS).map(|()| outputs)
}

pub(super) fn bias_argument(bias: Option<bool>) -> &'static str {
    if bias == Some(false) { ", bias=False" } else { "" }
}
