//! The DCGAN's layers for images of any shape. At 28×28 they are the papers'.
//!
//! The discriminator halves the image until no side is over five pixels, and the generator goes the
//! same way back. Channels double at each halving.

use super::layers::activation::LeakyRelu;
use super::layers::convolution::{Conv, ConvTranspose, Pair};
use super::{Ends, Extent, LayerSpec, Network};
use crate::data::Shape;

/// The papers' length of a latent vector.
pub(crate) const LATENT: usize = 128;
const LEAK: f64 = 0.2;
const LONGEST_DEEPEST_SIDE: usize = 5;
/// A shorter side than this is left as it is.
const SHORTEST_HALVED_SIDE: usize = 4;
/// How often the channels may double.
const MOST_DOUBLINGS: usize = 3;

/// What a convolution does along one axis.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    kernel: usize,
    stride: usize,
    padding: usize,
    output_padding: usize,
}

impl Step {
    pub(crate) const KEEP: Self = Self { kernel: 3, stride: 1, padding: 1, output_padding: 0 };
    const HALVE: Self = Self { kernel: 4, stride: 2, padding: 1, output_padding: 0 };

    /// Between a whole side and one pixel.
    pub(crate) fn whole(side: usize) -> Self {
        Self { kernel: side, padding: 0, ..Self::KEEP }
    }

    /// The step of a transposed convolution that ends in `side`, and the side that it starts from.
    /// That is even unless it is the deepest, so that the kernel of the step before divides evenly.
    fn reaching(side: usize, from_deepest: bool) -> (Self, usize) {
        let half = side / 2;
        let half_serves = half.is_multiple_of(2) || from_deepest || half < SHORTEST_HALVED_SIDE;
        match (side % 2, half_serves) {
            _ if side < SHORTEST_HALVED_SIDE => (Self::KEEP, side),
            (odd, true) => (Self { output_padding: odd, ..Self::HALVE }, half),
            (0, false) => (Self { padding: 0, ..Self::HALVE }, half - 1),
            (_, false) => (Self { padding: 2, output_padding: 1, ..Self::HALVE }, half + 1),
        }
    }
}

/// Without `outputs`, it takes those that the network must end in.
pub(crate) fn convolution(outputs: Option<usize>, steps: [Step; 2], has_bias: bool) -> LayerSpec {
    let [kernel, stride, padding, _] = pairs(steps);
    LayerSpec::new("conv", Conv { outputs, kernel, stride, padding, bias: Some(has_bias) })
}

fn transposed_convolution(outputs: Option<usize>, steps: [Step; 2]) -> LayerSpec {
    let [kernel, stride, padding, output_padding] = pairs(steps);
    let layer = ConvTranspose { outputs, kernel, stride, padding, output_padding, bias: Some(false) };
    LayerSpec::new("conv-transpose", layer)
}

fn pairs(steps: [Step; 2]) -> [Option<Pair>; 4] {
    let [down, across] = steps.map(|step| [step.kernel, step.stride, step.padding, step.output_padding]);
    std::array::from_fn(|key| Some([down[key], across[key]].into()))
}

/// The steps of each halving, and the height and width that they leave.
pub(crate) fn halvings(shape: Shape) -> (Vec<[Step; 2]>, [usize; 2]) {
    let mut steps = Vec::new();
    let mut sides = [shape.height, shape.width];
    while steps.len() < 2 || sides[0].max(sides[1]) > LONGEST_DEEPEST_SIDE {
        let step = sides.map(|side| if side < SHORTEST_HALVED_SIDE { Step::KEEP } else { Step::HALVE });
        sides = [0, 1].map(|axis| sides[axis] / step[axis].stride);
        steps.push(step);
    }
    (steps, sides)
}

pub(crate) fn generator(shape: Shape, width: usize) -> Vec<LayerSpec> {
    let depth = halvings(shape).0.len();
    let mut blocks = Vec::new();
    let mut sides = [shape.height, shape.width];
    // From the image back to the latent.
    for level in 0..=depth {
        let reached = sides
            .map(|side| if level == depth { (Step::whole(side), 1) } else { Step::reaching(side, level + 1 == depth) });
        sides = reached.map(|(_, from)| from);
        let outputs = (level > 0).then(|| (2 * width) << (level - 1).min(MOST_DOUBLINGS));
        let after = if level == 0 { &["tanh"][..] } else { &["batch-norm", "relu"] };
        let upsampling = transposed_convolution(outputs, reached.map(|(step, _)| step));
        blocks.push(std::iter::once(upsampling).chain(after.iter().copied().map(LayerSpec::named)));
    }
    blocks.into_iter().rev().flatten().collect()
}

pub(crate) fn discriminator(shape: Shape, width: usize) -> Vec<LayerSpec> {
    let (steps, deepest) = halvings(shape);
    let mut layers = Vec::new();
    for (level, step) in steps.into_iter().enumerate() {
        layers.push(convolution(Some(width << level.min(MOST_DOUBLINGS)), step, false));
        layers.extend((level > 0).then(|| LayerSpec::named("batch-norm")));
        layers.push(LayerSpec::new("leaky-relu", LeakyRelu { slope: Some(LEAK) }));
    }
    layers.push(convolution(None, deepest.map(Step::whole), false));
    layers
}

impl Network {
    /// The papers' generator, from latents `[count, 128, 1, 1]` to images `[count, 1, 28, 28]`. They use width 64.
    pub fn generator(width: usize) -> Self {
        Self::of_papers("g", &generator(Shape::DIGITS, width), Extent::Vector(LATENT), Shape::DIGITS.into())
    }

    /// The papers' discriminator, from images `[count, 1, 28, 28]` to logits `[count, 1, 1, 1]`.
    pub fn discriminator(width: usize) -> Self {
        Self::of_papers("d", &discriminator(Shape::DIGITS, width), Shape::DIGITS.into(), Extent::Vector(1))
    }

    fn of_papers(prefix: &str, specs: &[LayerSpec], input: Extent, output: Extent) -> Self {
        Self::new(prefix, specs, &Ends { input, output, purpose: String::new() }).expect("a usable width")
    }
}
