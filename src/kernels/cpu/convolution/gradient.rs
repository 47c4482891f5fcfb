//! The gradient of a convolution's weights.

use std::ops::Range;

use super::packing::{SamplePanels, unpack_taps};
use super::unfolding::Patches;
use super::winograd;
use crate::kernels::cpu::product::{Destination, Line, MOST_PANELS, PANEL, Product, STRIP, SharedOutput, Term};
use crate::kernels::cpu::tasks::part_of;
use crate::kernels::cpu::{output_buffer, tasks, vectorised};
use crate::kernels::{Geometry, Precision};

/// Sample rows that are summed at a time, so that both factors stay in L1.
const GRADIENT_DEPTH: usize = 200;

/// From the activations on one grid and the gradient on the other.
pub(crate) fn weight_gradient(geometry: &Geometry, fine: &[f32], coarse: &[f32], precision: Precision) -> Vec<f32> {
    if winograd::serves(geometry, precision) {
        return winograd::weight_gradient(geometry, fine, coarse);
    }
    let Some(patches) = Patches::new(geometry, fine) else { return by_taps(geometry, fine, coarse, precision) };
    // Bands keep the patches in the cache. They decide the order of the sums, and 28×28 grey images must stay one.
    let band = if geometry.fine.channels == 1 { 256 } else { 32 };
    let a_pixel = geometry.batch * geometry.coarse.channels;
    let parts = tasks::map(coarse.chunks(band * a_pixel).enumerate(), |(index, coarse)| {
        let (unfolded, patches) = patches.unfold(index * band..index * band + coarse.len() / a_pixel);
        by_taps(&unfolded, &patches, coarse, precision)
    });
    let add = |sum: Vec<f32>, part: Vec<f32>| sum.into_iter().zip(part).map(|(sum, part)| sum + part).collect();
    parts.into_iter().reduce(add).unwrap_or_default()
}

fn by_taps(geometry: &Geometry, fine: &[f32], coarse: &[f32], precision: Precision) -> Vec<f32> {
    let fine = SamplePanels::new(fine, geometry.batch, geometry.fine.channels, precision);
    let coarse = SamplePanels::new(coarse, geometry.batch, geometry.coarse.channels, precision);
    let steps = schedule(geometry, precision.words(geometry.batch));
    let sum = GradientSum { geometry, precision, fine: fine.panels(), coarse: coarse.panels(), steps };
    let mut result = output_buffer(geometry.weight_shape().iter().product());
    let output = SharedOutput::new(&mut result);
    if sum.tiles() >= tasks::ENOUGH {
        sum.by_tiles(output)
    } else {
        sum.by_runs(output)
    }
    result
}

/// The summands of one tap, for a few coarse pixels.
struct Step {
    tap: usize,
    terms: Vec<Term>,
}

/// Each tap's steps are summed in this order, however the work is shared out.
fn schedule(geometry: &Geometry, depth: usize) -> Vec<Step> {
    let pixels = geometry.coarse.pixels();
    let groups = (pixels * geometry.batch).div_ceil(GRADIENT_DEPTH).min(pixels);
    let mut steps = Vec::new();
    for group in 0..groups {
        let mut by_tap = vec![Vec::new(); geometry.taps()];
        for pixel in part_of(pixels, group, groups) {
            geometry.fine_links(pixel).for_each(|link| {
                by_tap[link.tap].push(Term { left: pixel * depth * PANEL, right: link.pixel * depth });
            });
        }
        let of_group = by_tap.into_iter().enumerate().map(|(tap, terms)| Step { tap, terms });
        steps.extend(of_group.filter(|step| !step.terms.is_empty()));
    }
    steps
}

/// The sums of one tap in one tile, as `[coarse channel][fine panel]`.
type TapSums = [[Line; MOST_PANELS]; PANEL];
const NO_SUMS: TapSums = [[Line::ZERO; MOST_PANELS]; PANEL];

/// A gradient in tiles of 16 coarse channels by 32 fine ones.
struct GradientSum<'a> {
    geometry: &'a Geometry,
    precision: Precision,
    fine: Vec<&'a [Line]>,
    coarse: Vec<&'a [Line]>,
    steps: Vec<Step>,
}

impl GradientSum<'_> {
    fn tiles(&self) -> usize {
        self.fine.len().div_ceil(MOST_PANELS) * self.coarse.len()
    }

    /// A tile's coarse channels, and its fine ones.
    fn channels(&self, tile: usize) -> [Range<usize>; 2] {
        let row = tile % self.coarse.len() * PANEL;
        let column = tile / self.coarse.len() * STRIP;
        [row..self.geometry.coarse.channels.min(row + PANEL), column..self.geometry.fine.channels.min(column + STRIP)]
    }

    /// A task is a tile.
    fn by_tiles(&self, output: SharedOutput) {
        let workspace = || vec![NO_SUMS; self.geometry.taps()];
        tasks::each_with(0..self.tiles(), workspace, |sums, tile| {
            sums.fill(NO_SUMS);
            self.steps.iter().for_each(|step| self.add(tile, step, &mut sums[step.tap]));
            // SAFETY: no other task has this tile.
            unsafe { self.store(tile, sums, output) };
        });
    }

    /// For few tiles. A task is one tap of a tile, or if there is only one tap, one step of it.
    fn by_runs(&self, output: SharedOutput) {
        let taps = self.geometry.taps();
        let of_tap = |tap: usize| self.steps.iter().filter(|step| step.tap == tap).collect();
        let runs: Vec<Vec<&Step>> =
            if taps > 1 { (0..taps).map(of_tap).collect() } else { self.steps.iter().map(|step| vec![step]).collect() };
        let mut sums = output_buffer::<TapSums>(self.tiles() * runs.len());
        tasks::each(sums.iter_mut().enumerate(), |(task, sums)| {
            *sums = NO_SUMS;
            runs[task % runs.len()].iter().for_each(|step| self.add(task / runs.len(), step, sums));
        });
        tasks::each(sums.chunks_mut(runs.len()).enumerate(), |(tile, sums)| {
            let (by_tap, further_steps) = sums.split_at_mut(taps);
            for step in further_steps {
                let [sum, step] = [&mut by_tap[0], step].map(|sums| bytemuck::cast_slice_mut::<_, f32>(sums));
                sum.iter_mut().zip(step).for_each(|(sum, value)| *sum += *value);
            }
            // SAFETY: no other task has this tile.
            unsafe { self.store(tile, by_tap, output) };
        });
    }

    fn add(&self, tile: usize, step: &Step, sums: &mut TapSums) {
        let [rows, columns] = self.channels(tile);
        let right = &self.fine[columns.start / PANEL..columns.end.div_ceil(PANEL)];
        let product = Product {
            precision: self.precision,
            left: bytemuck::cast_slice(self.coarse[rows.start / PANEL]),
            row_stride: 1,
            depth_stride: PANEL,
            right,
            terms: &step.terms,
            rows: rows.len(),
            depth: self.precision.words(self.geometry.batch),
        };
        let output = SharedOutput::new(bytemuck::cast_slice_mut(sums));
        let columns = right.len() * PANEL;
        // SAFETY: `sums` is borrowed exclusively.
        unsafe { product.write(&Destination { output, offset: 0, stride: STRIP, columns, accumulate: true }) };
    }

    /// Writes a tile in PyTorch's order.
    ///
    /// # Safety
    /// No other thread may store the same tile.
    unsafe fn store(&self, tile: usize, by_tap: &[TapSums], output: SharedOutput) {
        let [rows, columns] = self.channels(tile);
        let taps = by_tap.len();
        let mut lines = vec![Line::ZERO; taps];
        vectorised!(|| {
            for (row, coarse) in rows.enumerate() {
                let offset = (coarse * self.geometry.fine.channels + columns.start) * taps;
                // SAFETY: these weights belong to this tile alone.
                let out = unsafe { output.part(offset, columns.len() * taps) };
                for (panel, out) in out.chunks_mut(PANEL * taps).enumerate() {
                    lines.iter_mut().zip(by_tap).for_each(|(line, sums)| *line = sums[row][panel]);
                    unpack_taps(&lines, out);
                }
            }
        });
    }
}
