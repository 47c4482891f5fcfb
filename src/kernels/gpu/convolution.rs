//! The three products that make a convolution, a transposed convolution and their gradients.
//!
//! They read images and weights where they lie, by their strides, so nothing is unfolded or repacked.

use burn_cubecl::tensor::CubeTensor;

use super::activation::{self, Finish, Rule};
use super::gradient::Gradient;
use super::parts::Parts;
use super::product::index::{Axis, Digits, Index, Limit, Span};
use super::product::{Factor, Product};
use super::storage::{Slice, dims, image_strides, len, strides};
use crate::kernels::{Direction, Geometry};

/// The sizes or the strides of a tensor. For weights, `sample` is the coarse channel.
#[derive(Clone, Copy)]
struct Axes {
    sample: i32,
    channel: i32,
    y: i32,
    x: i32,
}

impl Axes {
    fn new(values: [usize; 4]) -> Self {
        let [sample, channel, y, x] = values.map(|value| value as i32);
        Self { sample, channel, y, x }
    }

    /// The sizes and the strides of a tensor that must have this shape.
    fn of(tensor: &CubeTensor, shape: [usize; 4]) -> [Self; 2] {
        assert_eq!(dims(tensor), shape, "a tensor does not fit its convolution");
        [shape, strides(tensor)].map(Self::new)
    }

    /// The sizes and the strides of an image in the kernels' order.
    fn of_image(shape: [usize; 4]) -> [Self; 2] {
        [shape, image_strides(shape)].map(Self::new)
    }

    /// The sizes and the strides of the weights.
    fn of_weights(geometry: &Geometry) -> [Self; 2] {
        let shape @ [_, fine, height, width] = geometry.weight_shape();
        [shape, [fine * height * width, height * width, width, 1]].map(Self::new)
    }

    fn within_sample(self) -> Digits {
        Digits::new(self.channel, self.y, self.x)
    }
}

/// The stride and the padding, each down and across.
fn stepping(geometry: &Geometry) -> [[i32; 2]; 2] {
    [geometry.stride, geometry.padding].map(|pair| pair.map(|value| value as i32))
}

/// An image as a left factor: a row is a sample, and a term a channel with a pixel that `depth` spans.
fn image_factor<'a>(image: &'a CubeTensor, strides: Axes, depth: &Axis) -> Factor<'a> {
    let index = Index {
        base: depth.y.shift * strides.y + depth.x.shift * strides.x,
        window_y: depth.y.step * strides.y,
        window_x: depth.x.step * strides.x,
        row: strides.sample,
        depth: strides.within_sample(),
        ..Index::default()
    };
    Factor { values: image, index }
}

/// A convolution or a transposed one, then any bias, then `finish`.
pub(super) fn resample(
    geometry: &Geometry,
    direction: Direction,
    input: &CubeTensor,
    weights: &Slice,
    bias: Option<&Slice>,
    finish: &Finish,
) -> Parts {
    let shape = geometry.output_shape(direction);
    assert!(weights.holds(geometry.weight_shape().iter().product()) && bias.is_none_or(|bias| bias.holds(shape[1])));
    assert!(finish.kept.is_none_or(|kept| dims(kept) == shape && bias.is_none()));
    let product = match direction {
        Direction::Down => downsample(geometry, input, weights),
        Direction::Up => upsample(geometry, input, weights),
    };
    let tiling = product.tiling();
    let output = Parts::empty_image(shape, tiling.parts, input);
    let within_kernel = if output.is_split() { &Finish::NONE } else { finish };
    // SAFETY: the shapes were checked, columns and depth are clipped to their grids, and any limits
    // keep the taps within the kernel.
    unsafe { product.write(&tiling, &Slice::whole(&output.first), len(&output.first), bias, within_kernel) };
    let is_unfinished = output.is_split() && finish.rule != Rule::Plain;
    if is_unfinished { Parts::whole(activation::finish(&output, finish)) } else { output }
}

/// A window is a coarse pixel, a row a sample, a column a coarse channel, and a term a fine channel
/// with a tap. The window clips the taps, so no term is spent on padding.
fn downsample<'a>(geometry: &Geometry, fine: &'a CubeTensor, weights: &'a Slice) -> Product<'a> {
    let [input, from] = Axes::of(fine, geometry.output_shape(Direction::Up));
    let [output, to] = Axes::of_image(geometry.output_shape(Direction::Down));
    let [kernel, weight] = Axes::of_weights(geometry);
    let [stride, padding] = stepping(geometry);
    let taps = |axis: usize, extent: i32, size: i32| Span { extent, step: stride[axis], shift: -padding[axis], size };
    let depth = Axis { outer: input.channel, y: taps(0, kernel.y, input.y), x: taps(1, kernel.x, input.x) };
    Product {
        windows: [geometry.coarse.height, geometry.coarse.width],
        rows: geometry.batch,
        columns: Axis::whole(output.channel, 1, 1),
        depth,
        left: image_factor(fine, from, &depth),
        right: Factor {
            values: &weights.vector,
            index: Index {
                base: weights.start as i32,
                column: Digits::new(weight.sample, 0, 0),
                depth: weight.within_sample(),
                ..Index::default()
            },
        },
        limits: None,
        out: Index { window_y: to.y, window_x: to.x, row: to.sample, column: to.within_sample(), ..Index::default() },
    }
}

/// One axis of [`upsample`]. The padded fine grid is cut into windows of `stride` pixels. Pixel `p`
/// of window `w` takes coarse pixel `w − back` through tap `p + stride · back`.
struct Phases {
    stride: i32,
    windows: usize,
    /// The fine pixels of a window.
    pixels: Span,
    /// The coarse pixels that reach it, farthest back first.
    sources: Span,
    /// The tap from the first source to the first pixel.
    first_tap: i32,
}

impl Phases {
    fn new(geometry: &Geometry, axis: usize) -> Self {
        let [fine, coarse, kernel, stride, padding] =
            [geometry.fine.sides(), geometry.coarse.sides(), geometry.kernel, geometry.stride, geometry.padding]
                .map(|pair| pair[axis] as i32);
        // With one coarse pixel any stride will do, and this one reads the weights in order.
        let stride = if coarse == 1 { kernel } else { stride };
        let first_window = padding / stride;
        let farthest_back = (kernel - 1) / stride;
        Self {
            stride,
            windows: ((padding + fine - 1) / stride + 1 - first_window) as usize,
            pixels: Span { extent: stride, step: stride, shift: first_window * stride - padding, size: fine },
            sources: Span { extent: farthest_back + 1, step: 1, shift: first_window - farthest_back, size: coarse },
            first_tap: farthest_back * stride,
        }
    }
}

/// A window is a block of fine pixels that share their coarse ones, a row a sample, a column a fine
/// channel with a pixel of the block, and a term a coarse channel with a coarse pixel.
fn upsample<'a>(geometry: &Geometry, coarse: &'a CubeTensor, weights: &'a Slice) -> Product<'a> {
    let [input, from] = Axes::of(coarse, geometry.output_shape(Direction::Down));
    let [output, to] = Axes::of_image(geometry.output_shape(Direction::Up));
    let [kernel, weight] = Axes::of_weights(geometry);
    let y = Phases::new(geometry, 0);
    let x = Phases::new(geometry, 1);
    let tap = |phases: &Phases, unit: fn(i32) -> Digits| Index {
        base: phases.first_tap,
        column: unit(1),
        depth: unit(-phases.stride),
        ..Index::default()
    };
    let limits = [
        Limit { at: tap(&y, |step| Digits::new(0, step, 0)), size: kernel.y },
        Limit { at: tap(&x, |step| Digits::new(0, 0, step)), size: kernel.x },
    ];
    let depth = Axis { outer: input.channel, y: y.sources, x: x.sources };
    Product {
        windows: [y.windows, x.windows],
        rows: geometry.batch,
        columns: Axis { outer: output.channel, y: y.pixels, x: x.pixels },
        depth,
        left: image_factor(coarse, from, &depth),
        right: Factor {
            values: &weights.vector,
            index: Index {
                base: weights.start as i32 + y.first_tap * weight.y + x.first_tap * weight.x,
                column: weight.within_sample(),
                depth: Digits::new(weight.sample, -y.stride * weight.y, -x.stride * weight.x),
                ..Index::default()
            },
        },
        // Where the stride does not divide the kernel, some pixels of a block have a tap fewer.
        limits: (kernel.y % y.stride != 0 || kernel.x % x.stride != 0).then_some(limits),
        out: Index {
            base: y.pixels.shift * to.y + x.pixels.shift * to.x,
            window_y: y.stride * to.y,
            window_x: x.stride * to.x,
            row: to.sample,
            column: to.within_sample(),
            ..Index::default()
        },
    }
}

/// Puts the weights' gradient into `gradient`, from `start` on.
///
/// A row is a coarse channel, a column a fine channel with a tap, and a term a coarse pixel with a sample.
pub(super) fn weight_gradient(
    geometry: &Geometry,
    [fine, coarse]: [&CubeTensor; 2],
    gradient: &mut Gradient,
    start: usize,
) {
    let [fine_size, of_fine] = Axes::of(fine, geometry.output_shape(Direction::Up));
    let [coarse_size, of_coarse] = Axes::of(coarse, geometry.output_shape(Direction::Down));
    let [kernel, weight] = Axes::of_weights(geometry);
    let [[stride_y, stride_x], [padding_y, padding_x]] = stepping(geometry);
    let coordinate =
        |padding: i32, column: Digits, depth: Digits| Index { base: -padding, column, depth, ..Index::default() };
    let product = Product {
        windows: [1, 1],
        rows: geometry.coarse.channels,
        columns: Axis::whole(kernel.channel, kernel.y, kernel.x),
        depth: Axis::whole(coarse_size.y, coarse_size.x, coarse_size.sample),
        left: Factor {
            values: coarse,
            index: Index {
                row: of_coarse.channel,
                depth: Digits::new(of_coarse.y, of_coarse.x, of_coarse.sample),
                ..Index::default()
            },
        },
        right: Factor {
            values: fine,
            index: Index {
                base: -padding_y * of_fine.y - padding_x * of_fine.x,
                column: of_fine.within_sample(),
                depth: Digits::new(stride_y * of_fine.y, stride_x * of_fine.x, of_fine.sample),
                ..Index::default()
            },
        },
        limits: Some([
            Limit { at: coordinate(padding_y, Digits::new(0, 1, 0), Digits::new(stride_y, 0, 0)), size: fine_size.y },
            Limit { at: coordinate(padding_x, Digits::new(0, 0, 1), Digits::new(0, stride_x, 0)), size: fine_size.x },
        ]),
        out: Index { row: weight.sample, column: weight.within_sample(), ..Index::default() },
    };
    let tiling = product.tiling();
    let count = geometry.weight_shape().iter().product();
    let out = gradient.place_for(start, count, tiling.parts);
    // SAFETY: the shapes were checked, and the limits keep the fine pixels within their grid.
    unsafe { product.write(&tiling, &out, count, None, &Finish::NONE) };
}
