//! Kernels that bring numbers into their places.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::parts::{Parts, Stack, total_at};
use super::rows::byte;
use super::storage::{dims, empty, empty_image, launch, len, strides, transposed};
use crate::kernels::ToPixels;

/// The pieces that one launch places. With the output they fit the bindings of any adapter.
const PIECES: usize = 6;

/// A new vector of the pieces, one after the other.
pub(super) fn concatenate(pieces: &[CubeTensor]) -> CubeTensor {
    let out = empty([pieces.iter().map(len).sum::<usize>()], &pieces[0]);
    let mut placed = Vec::new();
    let mut start = 0;
    for piece in pieces {
        placed.push((Parts::whole(piece.clone()), start));
        start += len(piece);
    }
    gather(&placed, &out);
    out
}

/// Where one piece goes, and the threads that take it there.
#[derive(CubeLaunch, CubeType)]
struct Route {
    stack: Stack,
    start: usize,
    first_thread: usize,
}

/// Writes the total of each piece into `out`, from the start that goes with it.
pub(super) fn gather(pieces: &[(Parts, usize)], out: &CubeTensor) {
    assert!(pieces.iter().all(|(parts, start)| start + len(&parts.first) <= len(out)));
    for some in pieces.chunks(PIECES) {
        let lengths = || some.iter().map(|(parts, _)| len(&parts.first));
        let threads = lengths().sum();
        // Bindings without a piece repeat the last, behind all threads.
        let piece = |index: usize| &some[index.min(some.len() - 1)];
        let [a, b, c, d, e, f] = std::array::from_fn(|index| &piece(index).0.first);
        let mut routes = SequenceArg::new();
        for index in 0..PIECES {
            let (parts, start) = piece(index);
            routes.push(RouteLaunch::new(parts.stack(), *start, lengths().take(index).sum()));
        }
        let loops = some.iter().map(|(parts, _)| parts.count).fold(1, usize::max);
        let numbers = some.iter().map(|(parts, _)| (parts.count + 1) * len(&parts.first)).sum();
        let work = Work { loops, numbers, ..Work::element_wise(threads, 2) };
        // SAFETY: each piece is read below its own length, and was seen to fit in `out`.
        unsafe { launch!(join, work, [a, b, c, d, e, f, out], routes, threads, loops > 1) };
    }
}

#[cube(launch_unchecked)]
fn join(
    a: &[f32],
    b: &[f32],
    c: &[f32],
    d: &[f32],
    e: &[f32],
    f: &[f32],
    out: &mut [f32],
    routes: Sequence<Route>,
    threads: usize,
    #[comptime] is_split: bool,
) {
    if place() < threads {
        carry(a, out, routes.index(0usize), is_split);
        carry(b, out, routes.index(1usize), is_split);
        carry(c, out, routes.index(2usize), is_split);
        carry(d, out, routes.index(3usize), is_split);
        carry(e, out, routes.index(4usize), is_split);
        carry(f, out, routes.index(5usize), is_split);
    }
}

#[cube]
fn carry(piece: &[f32], out: &mut [f32], route: &Route, #[comptime] is_split: bool) {
    // A thread before the first wraps round to a large number.
    let at = place() - route.first_thread;
    if at < route.stack.stride {
        out[route.start + at] = total_at(piece, at, &route.stack, is_split);
    }
}

/// Two equal batches in the kernels' order, as one.
pub(super) fn join_batches(first: &CubeTensor, second: &CubeTensor) -> CubeTensor {
    let shape @ [batch, channels, height, width] = dims(first);
    assert_eq!(dims(second), shape);
    let out = empty_image([2 * batch, channels, height, width], first);
    // SAFETY: no thread goes beyond the length of one batch, and `out` holds two.
    unsafe { launch!(interleave, Work::element_wise(len(first), 4), [first, second, &out], batch, len(first)) };
    out
}

#[cube(launch_unchecked)]
fn interleave(first: &[f32], second: &[f32], out: &mut [f32], batch: usize, len: usize) {
    let at = place();
    if at < len {
        let target = at + at / batch * batch;
        out[target] = first[at];
        out[target + batch] = second[at];
    }
}

/// The chosen rows of packed pixels, as a network's numbers. They are stored column by column, which
/// for images is the kernels' order.
pub(super) fn unpack_rows(words: &CubeTensor, rows: &CubeTensor, range: ToPixels) -> CubeTensor {
    let [stored_rows, width] = dims(words);
    let [stride, _] = strides(words);
    let count = len(rows);
    let out = empty([4 * width, count], words);
    let work = Work::element_wise(len(&out), 1);
    // SAFETY: no thread goes beyond `out`, and the kernel keeps each row's number below `stored_rows`.
    unsafe { launch!(unpack, work, [words, rows, &out], stored_rows, width, stride, count, range.scale, range.offset) };
    transposed(out)
}

#[cube(launch_unchecked)]
fn unpack(
    words: &[u32],
    rows: &[u32],
    out: &mut [f32],
    stored_rows: usize,
    width: usize,
    stride: usize,
    count: usize,
    scale: f32,
    offset: f32,
) {
    let at = place();
    if at < 4 * width * count {
        let column = at / count;
        let row = min(rows[at % count] as usize, stored_rows - 1);
        let pixel = byte(words[row * stride + column % width], (column / width) as u32) / 255.0;
        out[at] = (pixel - offset) / scale;
    }
}
