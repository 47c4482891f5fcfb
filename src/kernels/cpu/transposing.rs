//! Turning rows into columns, with shuffles that the compiler does not find itself.

use super::product::{Line, PANEL};

pub(super) type Block = [Line; PANEL];

/// Sixteen runs of sixteen values that start `stride` apart, as columns. Only `runs` of them are
/// read, and only as far as `values` go; the rest is zero.
#[inline(always)]
pub(super) fn columns_of(values: &[f32], stride: usize, runs: usize) -> Block {
    let mut block = [Line::ZERO; PANEL];
    if runs == PANEL && (PANEL - 1) * stride + PANEL <= values.len() {
        for (run, line) in block.iter_mut().enumerate() {
            line.0.copy_from_slice(&values[run * stride..][..PANEL]);
        }
        return transpose(&block);
    }
    for (run, line) in block.iter_mut().enumerate().take(runs) {
        *line = Line::padded(&values[run * stride..]);
    }
    transpose(&block)
}

#[inline(always)]
pub(super) fn transpose(block: &Block) -> Block {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V4::try_new() {
        return transpose_wide(simd, block);
    }
    let mut out = [Line::ZERO; PANEL];
    for row in (0..PANEL).step_by(4) {
        for column in (0..PANEL).step_by(4) {
            let quad = |offset: usize| -> [f32; 4] { std::array::from_fn(|i| block[row + offset].0[column + i]) };
            for (offset, values) in transpose_quads([quad(0), quad(1), quad(2), quad(3)]).iter().enumerate() {
                out[column + offset].0[row..row + 4].copy_from_slice(values);
            }
        }
    }
    out
}

/// Four rounds of a perfect shuffle, each of which moves one bit of the row's number into the column's.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn transpose_wide(simd: pulp::x86::V4, block: &Block) -> Block {
    use std::arch::x86_64::__m512;
    const FRONT_HALVES: [u32; PANEL] = [0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23];
    const BACK_HALVES: [u32; PANEL] = [8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31];
    let mut rows: [__m512; PANEL] = bytemuck::cast(*block);
    for _ in 0..4 {
        let before = rows;
        for row in 0..PANEL / 2 {
            let upper = before[row];
            let lower = before[row + PANEL / 2];
            rows[2 * row] = simd.avx512f._mm512_permutex2var_ps(upper, bytemuck::cast(FRONT_HALVES), lower);
            rows[2 * row + 1] = simd.avx512f._mm512_permutex2var_ps(upper, bytemuck::cast(BACK_HALVES), lower);
        }
    }
    bytemuck::cast(rows)
}

/// Writes columns of equal length as rows.
pub(super) fn interleave(columns: &[&[f32]], out: &mut [f32]) {
    let width = columns.len();
    let height = columns[0].len();
    let in_quads_across = width / 4 * 4;
    let in_quads_down = height / 4 * 4;
    for (group, four) in columns.as_chunks::<4>().0.iter().enumerate() {
        let [a, b, c, d] = four.map(|column| column.as_chunks::<4>().0);
        for ((((a, b), c), d), rows) in a.iter().zip(b).zip(c).zip(d).zip(out.chunks_exact_mut(4 * width)) {
            for (row, quad) in transpose_quads([*a, *b, *c, *d]).iter().enumerate() {
                rows[row * width + 4 * group..][..4].copy_from_slice(quad);
            }
        }
    }
    for (place, column) in columns.iter().enumerate() {
        for row in if place < in_quads_across { in_quads_down } else { 0 }..height {
            out[row * width + place] = column[row];
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn transpose_quads(quads: [[f32; 4]; 4]) -> [[f32; 4]; 4] {
    use std::arch::x86_64::{__m128, _MM_TRANSPOSE4_PS};
    let [mut a, mut b, mut c, mut d]: [__m128; 4] = bytemuck::cast(quads);
    // SAFETY: every x86-64 processor has SSE. The compiler does not find these shuffles itself.
    unsafe { _MM_TRANSPOSE4_PS(&mut a, &mut b, &mut c, &mut d) };
    bytemuck::cast([a, b, c, d])
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn transpose_quads(quads: [[f32; 4]; 4]) -> [[f32; 4]; 4] {
    std::array::from_fn(|row| std::array::from_fn(|column| quads[column][row]))
}
