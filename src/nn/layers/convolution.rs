//! `conv` and `conv-transpose`.

use serde::{Deserialize, Serialize};

use super::linear::{bias_argument, fitted_outputs};
use crate::kernels::chain::{self, Step};
use crate::kernels::{Direction, Stepping};
use crate::nn::layer::{Extent, LARGEST_SAMPLE, Layer, LayerRecipe, Role};
use crate::settings::within;
use crate::{Result, require, require_key};

/// Of a kernel, a stride or a padding.
const LONGEST_REACH: usize = 128;

/// A number for both axes, or one for the rows and one for the columns. It is shown as Python writes it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, derive_more::Display)]
#[serde(untagged, expecting = "expected a whole number, or [rows, columns]")]
pub(crate) enum Pair {
    Both(usize),
    #[display("({}, {})", _0[0], _0[1])]
    Each([usize; 2]),
}

impl Pair {
    pub(crate) fn get(self) -> [usize; 2] {
        match self {
            Self::Both(value) => [value; 2],
            Self::Each(values) => values,
        }
    }
}

/// The two values of a key, which by default are the least that it may have.
pub(super) fn pair(key: &str, given: Option<Pair>, least: usize) -> Result<[usize; 2]> {
    let values = given.map_or([least; 2], Pair::get);
    values.iter().try_for_each(|value| within(key, *value, least..=LONGEST_REACH)).map(|()| values)
}

impl From<[usize; 2]> for Pair {
    fn from([rows, columns]: [usize; 2]) -> Self {
        if rows == columns { Self::Both(rows) } else { Self::Each([rows, columns]) }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Conv {
    #[serde(alias = "out_channels", alias = "out_features")]
    pub outputs: Option<usize>,
    #[serde(alias = "kernel_size")]
    pub kernel: Option<Pair>,
    pub stride: Option<Pair>,
    pub padding: Option<Pair>,
    pub bias: Option<bool>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ConvTranspose {
    #[serde(alias = "out_channels", alias = "out_features")]
    pub outputs: Option<usize>,
    #[serde(alias = "kernel_size")]
    pub kernel: Option<Pair>,
    pub stride: Option<Pair>,
    pub padding: Option<Pair>,
    pub output_padding: Option<Pair>,
    pub bias: Option<bool>,
}

impl LayerRecipe for Conv {
    fn fit(&self, input: Extent, goal: Option<Extent>) -> Result<Layer> {
        self.fit_in(Direction::Down, None, input, goal)
    }

    fn role(&self) -> Role {
        Role::Convolves
    }
}

impl LayerRecipe for ConvTranspose {
    fn fit(&self, input: Extent, goal: Option<Extent>) -> Result<Layer> {
        let Self { outputs, kernel, stride, padding, output_padding, bias } = *self;
        Conv { outputs, kernel, stride, padding, bias }.fit_in(Direction::Up, output_padding, input, goal)
    }

    fn role(&self) -> Role {
        Role::Convolves
    }
}

impl Conv {
    fn fit_in(
        &self,
        direction: Direction,
        output_padding: Option<Pair>,
        input: Extent,
        goal: Option<Extent>,
    ) -> Result<Layer> {
        let [inputs, sides @ ..] = input.image()?;
        require_key!("kernel", self.kernel.is_some(), "is missing");
        let kernel = pair("kernel", self.kernel, 1)?;
        let stride = pair("stride", self.stride, 1)?;
        let padding = pair("padding", self.padding, 0)?;
        let output_padding = pair("output_padding", output_padding, 0)?;
        let is_within_stride = (0..2).all(|axis| output_padding[axis] < stride[axis]);
        require_key!("output_padding", is_within_stride, "must be less than `stride`");
        let stepping = Stepping { stride, padding, output_padding };
        let [height, width] = stepping.output(sides, kernel, direction);
        require!(height > 0 && width > 0, "it leaves no pixel of {input}; change `kernel` or `padding`");
        let links = (height * width).min(sides[0] * sides[1]) * kernel[0] * kernel[1];
        require!(
            links <= LARGEST_SAMPLE,
            "its pixels times its taps are over the limit of {LARGEST_SAMPLE}; use a smaller `kernel`"
        );
        let outputs = fitted_outputs(self.outputs, goal.map(Extent::channels))?;
        let [fine, coarse] = direction.fine_and_coarse(inputs, outputs);
        let weight = [coarse, fine, kernel[0], kernel[1]];
        let step =
            Step::Convolution(chain::Convolution { weight, stepping, direction, has_bias: self.bias.unwrap_or(true) });

        let name = if direction == Direction::Down { "Conv2d" } else { "ConvTranspose2d" };
        let [kernel, stride, padding, extra] = [kernel, stride, padding, output_padding].map(Pair::from);
        let extra = if extra == Pair::Both(0) { String::new() } else { format!(", output_padding={extra}") };
        let module =
            format!("{name}({inputs}, {outputs}, {kernel}, {stride}, {padding}{extra}{})", bias_argument(self.bias));
        Ok(Layer::new(step, input, Extent::Image([outputs, height, width]), module))
    }
}
