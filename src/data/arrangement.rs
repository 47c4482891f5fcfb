//! How the numbers of an array make up images.

use std::io;
use std::path::Path;

use itertools::iproduct;

use super::conversion::{convert_all, on_black, transpose_each};
use super::shape::{ASK_FOR_NATIVE, LONGEST_SIDE, SHAPE_SETS_THAT, SHORTEST_SIDE};
use super::{PIXELS, SIDE, Shape, Sizing, ask_for, limits, names};
use crate::Progress;

/// How many images are looked at to tell the order of their colours.
const PROBES: usize = 200;

/// Images of one shape, with a pixel's channels together.
pub(super) struct Stack {
    pub shape: Shape,
    pub pixels: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    ChannelsLast,
    ChannelsFirst,
    /// An image is one row of numbers.
    Flat,
}

#[derive(Clone, Copy)]
pub(super) struct Arrangement {
    pub count: usize,
    /// As stored, which may be beyond the limits or have a fourth channel of opacity.
    pub shape: Shape,
    pub order: Order,
}

impl Arrangement {
    /// That of an array with these axes, if it can be one of images.
    pub(super) fn of(axes: &[usize], sizing: Sizing) -> Option<Self> {
        match sizing {
            Sizing::Digits => Self::of_digits(axes),
            Sizing::Native | Sizing::Small | Sizing::Exact(_) => Self::of_any(axes, sizing),
        }
    }

    /// For an array that lies among others. One-hot labels may have the axes of flat images.
    pub(super) fn of_named(name: &str, axes: &[usize], sizing: Sizing) -> Option<Self> {
        Self::of(axes, if axes.len() <= 2 && names::means_labels(name) { Sizing::Digits } else { sizing })
    }

    fn of_digits(axes: &[usize]) -> Option<Self> {
        let count = match *axes {
            [count, SIDE, SIDE] | [count, 1, SIDE, SIDE] | [count, SIDE, SIDE, 1] => count,
            [count, PIXELS] | [count, PIXELS, 1] | [count, 1, PIXELS] => count,
            [SIDE, SIDE] | [PIXELS] => 1,
            _ => return None,
        };
        Some(Self { count, shape: Shape::DIGITS, order: Order::ChannelsLast })
    }

    fn of_any(axes: &[usize], sizing: Sizing) -> Option<Self> {
        let with_sides = |count, channels, height, width, order| {
            let fits = [height, width].iter().all(|side| (SHORTEST_SIDE..=limits::LONGEST_STORED_SIDE).contains(side));
            fits.then_some(Self { count, shape: Shape { channels, height, width }, order })
        };
        let flat = |count, size| Some(Self { count, shape: shape_of_row(size, sizing)?, order: Order::Flat });
        let wanted = if let Sizing::Exact(shape) = sizing { Some(shape) } else { None };
        let is_wanted = |height, width| wanted.is_some_and(|shape| (shape.height, shape.width) == (height, width));
        match *axes {
            [count, height, width, channels @ (1 | 3 | 4)] => {
                with_sides(count, channels, height, width, Order::ChannelsLast)
            }
            [count, channels @ (1 | 3 | 4), height, width] => {
                with_sides(count, channels, height, width, Order::ChannelsFirst)
            }
            [count, 1, size] => flat(count, size),
            [count, size, 1] if count != size && !is_wanted(count, size) => flat(count, size),
            [height, width, channels @ (1 | 3 | 4)] => with_sides(1, channels, height, width, Order::ChannelsLast),
            [count, height, width] => with_sides(count, 1, height, width, Order::ChannelsLast),
            [count, size] if wanted.is_some_and(|shape| shape.size() == size) => flat(count, size),
            [height, width] if (height == width && width <= LONGEST_SIDE) || is_wanted(height, width) => {
                with_sides(1, 1, height, width, Order::ChannelsLast)
            }
            [count, size] => flat(count, size),
            [size] => flat(1, size),
            _ => None,
        }
    }

    /// As [`Arrangement::of`], with an error for other axes or for too many pixels.
    pub(super) fn checked(axes: &[usize], sizing: Sizing) -> io::Result<Self> {
        let sides = format!("with sides from {SHORTEST_SIDE} to {}", limits::LONGEST_STORED_SIDE);
        let advice = match (Self::of(axes, sizing), Self::of(axes, Sizing::Native)) {
            (Some(found), _) => return found.check_limits(sizing).map(|()| found),
            (None, Some(native)) => {
                native.check_limits(Sizing::Native)?;
                format!("28×28 grey images are needed: [N, 28, 28] or [N, 784]; for others, {ASK_FOR_NATIVE}")
            }
            (None, None) => {
                let of_rows = axes.last().filter(|_| axes.len() <= 2).and_then(|size| advice_on_rows(*size));
                let of_rows = of_rows.map_or_else(String::new, |advice| format!("; {advice}"));
                format!("images are [N, H, W], [N, H, W, 3] or [N, 3, H, W], {sides}{of_rows}")
            }
        };
        Err(io::Error::other(format!("its shape is {axes:?}, but {advice}")))
    }

    pub(super) fn check_limits(&self, sizing: Sizing) -> io::Result<()> {
        limits::check(self.count, self.shape).and_then(|()| limits::check(self.count, sizing.target(self.shape)))
    }

    /// Turns the array's bytes, in row-major order, into images of the shape that `sizing` asks for.
    pub(super) fn stack(&self, mut pixels: Vec<u8>, sizing: Sizing, path: &Path, progress: &dyn Progress) -> Stack {
        let tell = |what: String| progress.notice(&format!("{}: {what}", path.display()));
        let mut shape = self.shape;
        let target = sizing.target(self.shape);
        let channels_first = match self.order {
            _ if shape.channels == 1 => false,
            Order::Flat => is_smoother_channels_first(&pixels, shape),
            order => order == Order::ChannelsFirst,
        };
        match (self.order, shape.channels) {
            (Order::Flat, 1) if shape == Shape::DIGITS || sizing == Sizing::Exact(shape) => {}
            (Order::Flat, 1) => tell(format!("each row is read as a {shape} image")),
            (Order::Flat, _) => {
                let order = if channels_first { "one channel after the other" } else { "a pixel's channels together" };
                tell(format!("each row is read as a {shape} image with {order}, which gives the smoother pictures"));
            }
            _ => {}
        }
        if channels_first {
            transpose_each(&mut pixels, shape.channels, shape.height * shape.width, 1);
        }
        if shape.channels == 4 {
            tell("the fourth channel is read as opacity, on black".into());
            lay_on_black(&mut pixels);
            shape.channels = 3;
        }
        if shape != target {
            tell(describe_conversion(shape, target));
            pixels = convert_all(&pixels, shape, target);
        }
        Stack { shape: target, pixels }
    }
}

pub(super) fn describe_conversion(from: Shape, to: Shape) -> String {
    let how = if (from.height, from.width) == (to.height, to.width) { "converted" } else { "cropped and resized" };
    format!("the images were {how} from {from} to {to}; {SHAPE_SETS_THAT}")
}

/// The shape of an image that is a row of so many numbers: the one asked for, or else a square.
pub(super) fn shape_of_row(size: usize, sizing: Sizing) -> Option<Shape> {
    let asked = match sizing {
        Sizing::Digits => return (size == PIXELS).then_some(Shape::DIGITS),
        Sizing::Native | Sizing::Small => None,
        Sizing::Exact(shape) => Some([shape, Shape { channels: 4 - shape.channels, ..shape }]),
    };
    let square =
        |channels: usize| Shape { channels, height: (size / channels).isqrt(), width: (size / channels).isqrt() };
    let mut candidates = asked.into_iter().flatten().chain([square(1), square(3)]);
    candidates
        .find(|shape| shape.size() == size && (SHORTEST_SIDE..=limits::LONGEST_STORED_SIDE).contains(&shape.height))
}

/// How to read rows of so many numbers that make no square, if they make any image.
pub(super) fn advice_on_rows(size: usize) -> Option<String> {
    let shapes = iproduct!([1, 3], SHORTEST_SIDE..=LONGEST_SIDE)
        .filter_map(|(channels, height)| Shape::new(channels, height, size / channels / height).ok());
    let squarest =
        shapes.filter(|shape| shape.size() == size).min_by_key(|shape| shape.height.abs_diff(shape.width))?;
    let advice = ask_for("shape", &squarest.as_argument());
    Some(format!(
        "if a row is an image, state its channels, height and width as `data.shape`: for {squarest}, {advice}"
    ))
}

/// Read in the wrong order, an image's neighbouring pixels lie far apart, and so differ more.
fn is_smoother_channels_first(pixels: &[u8], shape: Shape) -> bool {
    let roughness = |pixel_stride: usize| -> u64 {
        let of_image = |image: &[u8]| -> u64 {
            let steps = [pixel_stride, pixel_stride * shape.width];
            let pairs = steps.into_iter().flat_map(|step| image.iter().zip(&image[step..]));
            pairs.map(|(a, b)| u64::from(a.abs_diff(*b))).sum()
        };
        pixels.chunks(shape.size()).take(PROBES).map(of_image).sum()
    };
    roughness(1) < roughness(shape.channels)
}

fn lay_on_black(pixels: &mut Vec<u8>) {
    let count = pixels.len() / 4;
    for pixel in 0..count {
        let alpha = pixels[4 * pixel + 3];
        (0..3).for_each(|channel| pixels[3 * pixel + channel] = on_black(pixels[4 * pixel + channel], alpha));
    }
    pixels.truncate(3 * count);
}
