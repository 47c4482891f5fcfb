//! Copies between stored layouts and the panels that the matrix product reads.

use std::borrow::Cow;

use crate::kernels::cpu::product::{Line, PANEL, STRIP, SharedOutput, prefetch};
use crate::kernels::cpu::transposing::{Block, columns_of, transpose};
use crate::kernels::cpu::{bf16, output_buffer, tasks, vectorised};
use crate::kernels::{Direction, Geometry, Precision};

/// Weights in PyTorch's order, seen from one direction of the convolution.
pub(super) struct WeightView<'a> {
    weights: &'a [f32],
    pub precision: Precision,
    pub taps: usize,
    inputs: usize,
    input_stride: usize,
    output_stride: usize,
}

impl<'a> WeightView<'a> {
    pub(super) fn new(weights: &'a [f32], geometry: &Geometry, direction: Direction, precision: Precision) -> Self {
        let taps = geometry.taps();
        let [input_stride, output_stride] = direction.fine_and_coarse(taps, geometry.fine.channels * taps);
        let [inputs, _] = direction.fine_and_coarse(geometry.fine.channels, geometry.coarse.channels);
        Self { weights, precision, taps, inputs, input_stride, output_stride }
    }

    /// The lines from one tap of a panel to the next. An odd number keeps them out of each other's cache sets.
    pub(super) fn tap_stride(&self) -> usize {
        self.precision.words(self.inputs) | 1
    }

    pub(super) fn panel_lines(&self) -> usize {
        self.taps * self.tap_stride()
    }

    /// Writes up to 16 output channels as `[tap][input channel]` lines.
    pub(super) fn pack(&self, first: usize, columns: usize, panel: &mut [Line]) {
        let weights = &self.weights[first * self.output_stride..];
        vectorised!(|| {
            if self.taps == 1 {
                self.pack_dense(weights, columns, panel)
            } else {
                self.pack_taps(weights, columns, panel)
            }
        });
    }

    /// A matrix is taken sixteen inputs at a time.
    #[inline(always)]
    fn pack_dense(&self, weights: &[f32], columns: usize, panel: &mut [Line]) {
        for first in (0..self.inputs).step_by(PANEL) {
            let source = &weights[first * self.input_stride..];
            let count = PANEL.min(self.inputs - first);
            let mut block = [Line::ZERO; PANEL];
            if self.input_stride == 1 {
                block = columns_of(source, self.output_stride, columns);
            } else {
                for (input, line) in block[..count].iter_mut().enumerate() {
                    *line = Line::padded(&source[input * self.input_stride..][..columns]);
                }
            }
            store_lines(&block[..count], &mut panel[self.precision.words(first)..], self.precision);
        }
    }

    #[inline(always)]
    fn pack_taps(&self, weights: &[f32], columns: usize, panel: &mut [Line]) {
        let tap_stride = self.tap_stride();
        for word in 0..self.precision.words(self.inputs) {
            for first_tap in (0..self.taps).step_by(PANEL) {
                let source = &weights[first_tap..];
                let block = match self.precision {
                    Precision::F32 => self.taps_of(source, word, columns),
                    Precision::Bf16 => {
                        let mut block = self.taps_of(source, 2 * word, columns);
                        let second = self.taps_of(source, 2 * word + 1, columns);
                        for (line, second) in block.iter_mut().zip(&second) {
                            *line = bf16::pair_lines(line, second);
                        }
                        block
                    }
                };
                for (tap, line) in (first_tap..self.taps).zip(&block) {
                    panel[tap * tap_stride + word] = *line;
                }
            }
        }
    }

    /// A line for each of sixteen taps. Those beyond the last tap hold other weights, and an input beyond the last zeros.
    #[inline(always)]
    fn taps_of(&self, weights: &[f32], input: usize, columns: usize) -> Block {
        /// Weights lie beyond the caches, in runs too short for the processor to read ahead.
        const INPUTS_AHEAD: usize = 4;
        if input >= self.inputs {
            return [Line::ZERO; PANEL];
        }
        let ahead = weights.as_ptr().wrapping_add((input + INPUTS_AHEAD) * self.input_stride);
        (0..PANEL).for_each(|column| prefetch(ahead.wrapping_add(column * self.output_stride)));
        columns_of(&weights[input * self.input_stride..], self.output_stride, columns)
    }
}

/// Stores lines that follow each other in a product's depth.
#[inline(always)]
fn store_lines(lines: &[Line], out: &mut [Line], precision: Precision) {
    if precision == Precision::F32 {
        return out[..lines.len()].copy_from_slice(lines);
    }
    for (out, two) in out.iter_mut().zip(lines.chunks(2)) {
        *out = bf16::pair_lines(&two[0], two.get(1).unwrap_or(&Line::ZERO));
    }
}

/// One thread's packed weights, for a strip of output channels.
pub(super) struct PackedStrip<'a> {
    weights: &'a WeightView<'a>,
    first_column: Option<usize>,
    lines: Vec<Line>,
}

impl<'a> PackedStrip<'a> {
    pub(super) fn new(weights: &'a WeightView, outputs: usize) -> Self {
        let panels = outputs.min(STRIP).div_ceil(PANEL);
        Self { weights, first_column: None, lines: output_buffer(panels * weights.panel_lines()) }
    }

    /// The panels of these columns. They are packed unless they were the last that were asked for.
    pub(super) fn panels(&mut self, first: usize, columns: usize) -> Vec<&[Line]> {
        let lines = self.weights.panel_lines();
        if self.first_column.replace(first) != Some(first) {
            for (start, panel) in (0..columns).step_by(PANEL).zip(self.lines.chunks_mut(lines)) {
                self.weights.pack(first + start, PANEL.min(columns - start), panel);
            }
        }
        self.lines.chunks(lines).take(columns.div_ceil(PANEL)).collect()
    }
}

/// Writes `[tap][channel]` lines as `[channel][tap]`.
#[inline(always)]
pub(super) fn unpack_taps(lines: &[Line], out: &mut [f32]) {
    if let Ok(block) = <&Block>::try_from(lines) {
        return out.copy_from_slice(&bytemuck::cast_slice(&transpose(block))[..out.len()]);
    }
    if let ([line], Ok(whole)) = (lines, <&mut [f32; PANEL]>::try_from(&mut *out)) {
        return *whole = line.0;
    }
    for (channel, taps) in out.chunks_exact_mut(lines.len()).enumerate() {
        taps.iter_mut().zip(lines).for_each(|(out, line)| *out = line.0[channel]);
    }
}

/// Activations as a factor whose depth is their samples: `[pixel][sample]` lines for every 16 channels.
pub(super) struct SamplePanels<'a> {
    lines: Cow<'a, [Line]>,
    stride: usize,
}

impl<'a> SamplePanels<'a> {
    /// From `[pixel][sample][channel]`.
    pub(super) fn new(values: &'a [f32], batch: usize, channels: usize, precision: Precision) -> Self {
        // Sixteen channels, such as unfolded 4×4 patches, are a panel as they lie, if they begin on a cache line.
        if let (PANEL, Precision::F32, Ok(lines)) = (channels, precision, bytemuck::try_cast_slice(values)) {
            return Self { lines: Cow::Borrowed(lines), stride: lines.len() };
        }
        let pixels = values.len() / (batch * channels);
        let depth = precision.words(batch);
        let stride = (pixels * depth) | 1;
        let mut lines = output_buffer(channels.div_ceil(PANEL) * stride);
        let output = SharedOutput::new(bytemuck::cast_slice_mut(&mut lines));
        // A task is some pixels of some panels.
        let pixels_a_task = tasks::size_for(values.len()).div_ceil(batch * channels.min(STRIP));
        let strips = channels.div_ceil(STRIP);
        tasks::each(0..pixels.div_ceil(pixels_a_task) * strips, |task| {
            let first_pixel = task / strips * pixels_a_task;
            let first_channel = task % strips * STRIP;
            vectorised!(|| {
                for pixel in first_pixel..pixels.min(first_pixel + pixels_a_task) {
                    let samples = &values[pixel * batch * channels..][..batch * channels];
                    for first in (first_channel..channels.min(first_channel + STRIP)).step_by(PANEL) {
                        // SAFETY: no other task has both this pixel and this panel.
                        let out = unsafe { output.part(first * stride + pixel * depth * PANEL, depth * PANEL) };
                        pack_samples(samples, channels, first, bytemuck::cast_slice_mut(out), precision);
                    }
                }
            });
        });
        Self { lines: lines.into(), stride }
    }

    pub(super) fn panels(&self) -> Vec<&[Line]> {
        self.lines.chunks(self.stride).collect()
    }
}

/// Sixteen channels from `first` on, of each sample.
#[inline(always)]
fn pack_samples(samples: &[f32], channels: usize, first: usize, out: &mut [Line], precision: Precision) {
    if precision == Precision::F32 {
        for (out, sample) in out.iter_mut().zip(samples.chunks_exact(channels)) {
            *out = Line::padded(&sample[first..]);
        }
        return;
    }
    for (out, two) in out.iter_mut().zip(samples.chunks(2 * channels)) {
        let second = two.get(channels + first..).map_or(Line::ZERO, Line::padded);
        *out = bf16::pair_lines(&Line::padded(&two[first..channels]), &second);
    }
}
