//! From stated layers to ones of known size, with an error for the first that does not fit.

use super::layer::{Extent, Layer, Operation, Product};
use super::spec::{LayerKind, LayerSpec, Pair};
use crate::kernels::Curve;
use crate::kernels::geometry::{Direction, Stepping};
use crate::settings::within;
use crate::{Context, Error, Result, require, require_key};

const MOST_LAYERS: usize = 256;
const MOST_OUTPUTS: usize = 1 << 20;
/// Of a kernel, a stride or a padding.
const LONGEST_REACH: usize = 128;
/// The numbers that a layer makes of one sample, and its pixels times its taps.
const LARGEST_SAMPLE: usize = 1 << 24;
/// PyTorch's.
const DEFAULT_SLOPE: f64 = 0.01;

/// What a network takes and what it must give.
pub struct Ends {
    /// A vector is taken as an image of one pixel, if a convolution comes first.
    pub input: Extent,
    pub output: Extent,
    /// What the output is, in words.
    pub purpose: String,
}

pub fn fit(specs: &[LayerSpec], ends: &Ends) -> Result<Vec<Layer>> {
    require!(specs.len() <= MOST_LAYERS, "its {} layers are over the limit of {MOST_LAYERS}", specs.len());
    let Some(last_product) = specs.iter().rposition(|spec| spec.kind.mixes_channels()) else {
        return Err(Error::Input("it has nothing to train; add a linear, conv or conv-transpose layer".into()));
    };
    let first = specs.iter().map(|spec| spec.kind).find(|kind| kind.mixes_channels() || *kind == LayerKind::Reshape);
    let starts_with_image = matches!(first, Some(LayerKind::Conv | LayerKind::ConvTranspose));
    let mut extent = if starts_with_image { Extent::Image(ends.input.dims()) } else { ends.input };
    let mut layers = Vec::new();
    for (position, spec) in specs.iter().enumerate() {
        let goal = (position >= last_product).then_some(ends.output);
        let layer = fit_one(spec, extent, goal).within(format!("layer {position} ({})", spec.kind))?;
        extent = layer.output;
        layers.push(layer);
    }
    let advice = match (extent, ends.output) {
        _ if extent.dims() == ends.output.dims() => return Ok(layers),
        (Extent::Vector(_), Extent::Image(_)) if extent.size() == ends.output.size() => "add \"reshape\"".into(),
        (Extent::Image([_, sides @ ..]), wanted) if sides != wanted.dims()[1..] => {
            "change a kernel, a stride or a padding, or `data.shape`".into()
        }
        _ => format!("leave out the `outputs` of layer {last_product}, which then fit"),
    };
    Err(Error::Input(format!(
        "layer {} ({}) ends it in {extent}, but it must give {}, {}; {advice}",
        specs.len() - 1,
        specs[specs.len() - 1].kind,
        ends.output,
        ends.purpose
    )))
}

/// `goal` is what the network must give, if this layer may take its sizes from that.
fn fit_one(spec: &LayerSpec, input: Extent, goal: Option<Extent>) -> Result<Layer> {
    let (operation, output) = match spec.kind {
        LayerKind::Linear => linear(spec, input, goal)?,
        LayerKind::Conv => convolution(spec, Direction::Down, input, goal)?,
        LayerKind::ConvTranspose => convolution(spec, Direction::Up, input, goal)?,
        LayerKind::Flatten => (Operation::Reshape, Extent::Vector(input.size())),
        LayerKind::Reshape => (Operation::Reshape, reshaped(spec, input, goal)?),
        LayerKind::BatchNorm => (Operation::BatchNorm, input),
        LayerKind::Relu => (Operation::LeakyRelu(0.0), input),
        LayerKind::LeakyRelu => {
            let slope = spec.slope.unwrap_or(DEFAULT_SLOPE);
            within("slope", slope, -1.0..=1.0).map(|()| (Operation::LeakyRelu(slope), input))?
        }
        LayerKind::Elu => (Operation::Curve(Curve::Elu), input),
        LayerKind::Gelu => (Operation::Curve(Curve::Gelu), input),
        LayerKind::Silu => (Operation::Curve(Curve::Silu), input),
        LayerKind::Sigmoid => (Operation::Curve(Curve::Sigmoid), input),
        LayerKind::Tanh => (Operation::Tanh, input),
    };
    require!(
        output.size() <= LARGEST_SAMPLE,
        "it makes {output} of each sample, over the limit of {LARGEST_SAMPLE} numbers; use fewer outputs"
    );
    Ok(Layer { operation, input, output })
}

fn outputs(spec: &LayerSpec, fitted: Option<usize>) -> Result<usize> {
    let missing = || Error::key("outputs", "is missing; only the last layer with weights may leave it out");
    let outputs = spec.outputs.or(fitted).ok_or_else(missing)?;
    within("outputs", outputs, 1..=MOST_OUTPUTS).map(|()| outputs)
}

fn linear(spec: &LayerSpec, input: Extent, goal: Option<Extent>) -> Result<(Operation, Extent)> {
    require!(matches!(input, Extent::Vector(_)), "it takes a vector, but gets {input}; put \"flatten\" before it");
    let (direction, has_bias) = (Direction::Down, spec.bias.unwrap_or(true));
    let product = Product { direction, kernel: [1, 1], stepping: Stepping::square(1, 0), has_bias };
    Ok((Operation::Product(product), Extent::Vector(outputs(spec, goal.map(Extent::size))?)))
}

fn convolution(
    spec: &LayerSpec,
    direction: Direction,
    input: Extent,
    goal: Option<Extent>,
) -> Result<(Operation, Extent)> {
    let Extent::Image([_, sides @ ..]) = input else {
        return Err(Error::Input(format!("it takes an image, but gets {input}; put a reshape before it")));
    };
    require_key!("kernel", spec.kernel.is_some(), "is missing");
    let pair = |key: &str, given: Option<Pair>, least: usize| {
        let values = given.map_or([least; 2], Pair::get);
        values.iter().try_for_each(|value| within(key, *value, least..=LONGEST_REACH)).map(|()| values)
    };
    let kernel = pair("kernel", spec.kernel, 1)?;
    let stepping = Stepping {
        stride: pair("stride", spec.stride, 1)?,
        padding: pair("padding", spec.padding, 0)?,
        output_padding: pair("output_padding", spec.output_padding, 0)?,
    };
    require_key!(
        "output_padding",
        (0..2).all(|axis| stepping.output_padding[axis] < stepping.stride[axis]),
        "must be less than `stride`"
    );
    let [height, width] = stepping.output(sides, kernel, direction);
    require!(height > 0 && width > 0, "it leaves no pixel of {input}; change `kernel` or `padding`");
    let links = [height * width, sides[0] * sides[1]].into_iter().min().unwrap_or(0) * kernel[0] * kernel[1];
    require!(
        links <= LARGEST_SAMPLE,
        "its pixels times its taps are over the limit of {LARGEST_SAMPLE}; use a smaller `kernel`"
    );
    let product = Product { direction, kernel, stepping, has_bias: spec.bias.unwrap_or(true) };
    Ok((Operation::Product(product), Extent::Image([outputs(spec, goal.map(Extent::channels))?, height, width])))
}

fn reshaped(spec: &LayerSpec, input: Extent, goal: Option<Extent>) -> Result<Extent> {
    require!(matches!(input, Extent::Vector(_)), "it takes a vector, but gets {input}; put \"flatten\" before it");
    let output = match (spec.shape.as_deref(), goal) {
        (Some(&[channels, height, width]), _) => Extent::Image([channels, height, width]),
        (None, Some(image @ Extent::Image(_))) => image,
        _ => return Err(Error::Input("give `shape` as [channels, height, width]".into())),
    };
    require!(
        output.size() == input.size(),
        "{output} has {} numbers, but it gets {input}; make the two agree",
        output.size()
    );
    Ok(output)
}
