//! Copies between stored layouts and the panels that the matrix product reads.

use std::borrow::Cow;
use std::cell::RefCell;

use rayon::prelude::*;

use crate::kernels::cpu::product::{Line, PANEL};
use crate::kernels::cpu::vectorised;
use crate::kernels::geometry::{Direction, Geometry};

/// Weights in PyTorch's order, seen from one direction of the convolution.
pub struct WeightView<'a> {
    weights: &'a [f32],
    pub taps: usize,
    input_stride: usize,
    output_stride: usize,
}

thread_local! {
    static PANEL_BUFFER: RefCell<Vec<Line>> = const { RefCell::new(Vec::new()) };
}

impl<'a> WeightView<'a> {
    pub fn new(weights: &'a [f32], geometry: &Geometry, direction: Direction) -> Self {
        let taps = geometry.taps();
        let [input_stride, output_stride] = direction.fine_and_coarse(taps, geometry.fine.channels * taps);
        Self { weights, taps, input_stride, output_stride }
    }

    /// Lends a panel of `[tap][input channel]` lines for every 16 of `columns` output channels, with the tap stride.
    pub fn with_panels(&self, inputs: usize, first: usize, columns: usize, body: impl FnOnce(&[&[Line]], usize)) {
        // An odd stride keeps the taps out of each other's cache sets.
        let tap_stride = inputs | 1;
        let (count, lines) = (columns.div_ceil(PANEL), self.taps * tap_stride);
        PANEL_BUFFER.with_borrow_mut(|buffer| {
            if buffer.len() < count * lines {
                buffer.resize(count * lines, Line::ZERO);
            }
            for (start, panel) in (0..columns).step_by(PANEL).zip(buffer.chunks_mut(lines)) {
                vectorised(
                    #[inline(always)]
                    || self.pack(inputs, first + start, PANEL.min(columns - start), panel, tap_stride),
                );
            }
            body(&buffer.chunks(lines).take(count).collect::<Vec<_>>(), tap_stride);
        });
    }

    #[inline(always)]
    fn pack(&self, inputs: usize, first: usize, columns: usize, panel: &mut [Line], tap_stride: usize) {
        let packed = if self.taps == 1 && columns == PANEL { self.pack_dense(inputs, first, panel) } else { 0 };
        for input in packed..inputs {
            let source = &self.weights[input * self.input_stride + first * self.output_stride..];
            self.pack_input(source, columns, &mut panel[input..], tap_stride);
        }
    }

    /// Packs a matrix sixteen inputs at a time, and returns how many that covers.
    #[inline(always)]
    fn pack_dense(&self, inputs: usize, first: usize, lines: &mut [Line]) -> usize {
        let blocks = lines[..inputs].as_chunks_mut::<PANEL>().0;
        for (index, block) in blocks.iter_mut().enumerate() {
            let source = &self.weights[index * PANEL * self.input_stride + first * self.output_stride..];
            // One of the strides is 1, and the other leads to the next run.
            for (run, line) in block.iter_mut().enumerate() {
                line.0.copy_from_slice(&source[run * self.input_stride.max(self.output_stride)..][..PANEL]);
            }
            if self.input_stride == 1 {
                *block = transpose(block);
            }
        }
        blocks.len() * PANEL
    }

    #[inline(always)]
    fn pack_input(&self, source: &[f32], columns: usize, lines: &mut [Line], tap_stride: usize) {
        if self.taps == PANEL && columns == PANEL {
            let mut block = [Line::ZERO; PANEL];
            for (column, line) in block.iter_mut().enumerate() {
                line.0.copy_from_slice(&source[column * self.output_stride..][..PANEL]);
            }
            for (tap, line) in transpose(&block).iter().enumerate() {
                lines[tap * tap_stride] = *line;
            }
            return;
        }
        for tap in 0..self.taps {
            let line = &mut lines[tap * tap_stride];
            *line = Line::ZERO;
            for (column, value) in line.0[..columns].iter_mut().enumerate() {
                *value = source[column * self.output_stride + tap];
            }
        }
    }
}

/// Writes `[tap][channel]` lines as `[channel][tap]`.
#[inline]
pub fn unpack_taps(lines: &[Line], out: &mut [f32]) {
    if let Ok(block) = <&[Line; PANEL]>::try_from(lines) {
        return out.copy_from_slice(&bytemuck::cast_slice(&transpose(block))[..out.len()]);
    }
    if let ([line], Ok(whole)) = (lines, <&mut [f32; PANEL]>::try_from(&mut *out)) {
        return *whole = line.0;
    }
    for (channel, taps) in out.chunks_exact_mut(lines.len()).enumerate() {
        taps.iter_mut().zip(lines).for_each(|(out, line)| *out = line.0[channel]);
    }
}

/// Writes columns of equal length as rows.
pub fn interleave(columns: &[&[f32]], out: &mut [f32]) {
    let (width, height) = (columns.len(), columns[0].len());
    let (in_quads_across, in_quads_down) = (width / 4 * 4, height / 4 * 4);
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

#[inline(always)]
fn transpose(block: &[Line; PANEL]) -> [Line; PANEL] {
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

/// Splits `[row][channel]` into one contiguous `[row]` of lines for every 16 channels.
pub fn panels(values: &[f32], channels: usize) -> Vec<Cow<'_, [Line]>> {
    // Sixteen channels, such as unfolded 4×4 patches, are a panel as they lie, if they begin on a cache line.
    if let (PANEL, Ok(lines)) = (channels, bytemuck::try_cast_slice(values)) {
        return vec![Cow::Borrowed(lines)];
    }
    let pack = |first: usize| -> Vec<Line> {
        let rows = values.chunks_exact(channels);
        if first + PANEL <= channels {
            rows.map(|row| Line(row[first..first + PANEL].try_into().expect("a whole line"))).collect()
        } else {
            rows.map(|row| Line(std::array::from_fn(|column| row.get(first + column).copied().unwrap_or(0.0))))
                .collect()
        }
    };
    (0..channels.div_ceil(PANEL)).into_par_iter().map(|panel| pack(panel * PANEL).into()).collect()
}
