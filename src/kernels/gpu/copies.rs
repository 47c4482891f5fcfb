//! Kernels that only move numbers.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::rows::byte;
use super::storage::{buffer, dims, empty, len, strides, transposed};

/// The parts that one launch joins. With the output they fit the bindings of any adapter.
const PARTS: usize = 4;

/// A new vector of the parts, one after the other.
pub fn concatenate(parts: &[CubeTensor]) -> CubeTensor {
    let (out, mut start) = (empty([parts.iter().map(len).sum::<usize>()], &parts[0]), 0);
    for some in parts.chunks(PARTS) {
        let [a, b, c, d] = std::array::from_fn(|index| buffer(&some[index.min(some.len() - 1)]));
        let [a_end, b_end, c_end, end] = [1, 2, 3, 4].map(|count| some.iter().take(count).map(len).sum::<usize>());
        let (grid, group) = Work::element_wise(end, 2).start();
        // SAFETY: each part is read below its own length, and `out` holds them all.
        unsafe {
            join::launch_unchecked(&out.client, grid, group, a, b, c, d, buffer(&out), start, a_end, b_end, c_end, end);
        }
        start += end;
    }
    out
}

#[cube(launch_unchecked)]
fn join(
    a: &[f32],
    b: &[f32],
    c: &[f32],
    d: &[f32],
    out: &mut [f32],
    start: usize,
    a_end: usize,
    b_end: usize,
    c_end: usize,
    end: usize,
) {
    let at = place();
    if at < a_end {
        out[start + at] = a[at];
    } else if at < b_end {
        out[start + at] = b[at - a_end];
    } else if at < c_end {
        out[start + at] = c[at - b_end];
    } else if at < end {
        out[start + at] = d[at - c_end];
    }
}

/// The chosen rows of packed bytes as floats. They are stored column by column, which for images
/// is the kernels' order.
pub fn unpack_rows(words: &CubeTensor, rows: &CubeTensor) -> CubeTensor {
    let ([stored_rows, width], [stride, _], count) = (dims(words), strides(words), len(rows));
    let out = empty([4 * width, count], words);
    let (grid, group) = Work::element_wise(len(&out), 1).start();
    let [words, rows, values] = [words, rows, &out].map(buffer);
    // SAFETY: no thread goes beyond `out`, and the kernel keeps each row's number below `stored_rows`.
    unsafe {
        unpack::launch_unchecked(&out.client, grid, group, words, rows, values, stored_rows, width, stride, count)
    };
    transposed(out)
}

#[cube(launch_unchecked)]
fn unpack(words: &[u32], rows: &[u32], out: &mut [f32], stored_rows: usize, width: usize, stride: usize, count: usize) {
    let at = place();
    if at < 4 * width * count {
        let (column, row) = (at / count, min(rows[at % count] as usize, stored_rows - 1));
        out[at] = byte(words[row * stride + column % width], (column / width) as u32);
    }
}
