//! Arrays that count their images on the last axis, as MATLAB's do.

use std::io;
use std::path::Path;

use crate::data::shape::SHORTEST_SIDE;
use crate::data::{Arrangement, Edition, PIXELS, Reader, Shape, Sizing, ask_for, names};
use crate::files::npy::StoredOrder;

/// How many values are compared with their neighbours.
const PROBES: usize = 1 << 14;
/// Along a side of an image, neighbours differ by less than this share of what distant values do.
const SMOOTH: f64 = 0.6;

/// For an array that lies among others, with its count on either end.
pub(in crate::data) fn any_arrangement(name: &str, axes: &[usize], reader: &Reader) -> Option<Arrangement> {
    let may_be_last = || axes.len() > 2 || names::means_images(name);
    Arrangement::of_named(name, axes, reader.sizing).or_else(|| with_count_last(axes, reader).filter(|_| may_be_last()))
}

pub(super) fn with_count_last(axes: &[usize], reader: &Reader) -> Option<Arrangement> {
    let is_possible = match *axes {
        [_, _, 1 | 3 | 4, _] => true,
        // That is one picture with its channels.
        [_, _, 3 | 4] => false,
        [height, width, count] => width >= SHORTEST_SIDE && (height == width || width != count),
        [size, _] => size == PIXELS || matches!(reader.sizing, Sizing::Exact(shape) if shape.size() == size),
        _ => false,
    };
    let (count, image) = axes.split_last().filter(|_| is_possible && reader.edition != Edition::First)?;
    Arrangement::of(&[&[*count], image].concat(), reader.sizing)
}

/// The arrangement of an array that could be `last`, and the order to read its values in.
pub(super) fn settle(
    last: Arrangement,
    order: StoredOrder,
    stored: &[u8],
    path: &Path,
    reader: &Reader,
) -> io::Result<(Arrangement, StoredOrder)> {
    let any_shape = if reader.sizing == Sizing::Digits { Sizing::Native } else { reader.sizing };
    let first = Arrangement::of(&order.shape, any_shape);
    let is_asked = |found: Arrangement| reader.sizing == Sizing::Exact(found.shape);
    let is_last = match (first, [0, order.shape.len() - 1].map(|axis| is_smooth(&order, stored, axis))) {
        (None, _) => true,
        (Some(first), _) if first.count == 1 && last.count == 1 => reader.sizing == Sizing::Digits,
        (Some(first), _) if is_asked(first) != is_asked(last) => is_asked(last),
        (_, [true, false]) => true,
        (_, [false, true]) => false,
        (Some(first), _) => is_square(last.shape) && !is_square(first.shape),
    };
    if !is_last {
        return Ok((Arrangement::checked(&order.shape, reader.sizing)?, order));
    }
    let other = first.filter(|first| first.shape != last.shape && Shape::try_from(first.shape.dims()).is_ok());
    let otherwise = other.map_or_else(String::new, |Arrangement { count, shape, .. }| {
        format!("; if they are {count} of {shape}, {}", ask_for("shape", &shape.as_argument()))
    });
    reader.tell(
        path,
        format!("the last axis counts the images, so these are {} of {}{otherwise}", last.count, last.shape),
    );
    Ok((last, order.last_axis_first()))
}

fn is_square(shape: Shape) -> bool {
    shape.height == shape.width
}

fn is_smooth(order: &StoredOrder, stored: &[u8], axis: usize) -> bool {
    let size = order.shape[axis];
    let stride = order.strides[axis];
    let difference = |lag: usize| -> f64 {
        // A large prime spreads the probes over all axes.
        let probes = (0..PROBES.min(stored.len())).map(|probe| probe * 2_654_435_761 % stored.len());
        let inner = probes.filter(|at| at / stride % size + size / 2 < size);
        inner.map(|at| f64::from(stored[at].abs_diff(stored[at + lag * stride]))).sum()
    };
    size > 2 && difference(1) < SMOOTH * difference(size / 2)
}
