//! The sums of matrices around Winograd's products.

use crate::kernels::cpu::product::{Line, PANEL};
use crate::kernels::cpu::vectorised;
use crate::kernels::geometry::Grid;

/// The most terms of a sum: three along each axis.
const MOST_TERMS: usize = 9;

/// Activations as `[pixel][sample][panel]`.
pub(super) struct Image<'a> {
    values: &'a [f32],
    pub batch: usize,
    pub panels: usize,
}

impl<'a> Image<'a> {
    pub(super) fn new(values: &'a [f32], grid: Grid, batch: usize) -> Self {
        Self { values, batch, panels: grid.channels / PANEL }
    }

    /// Writes a signed sum of pixels. `strides` lead to the next sample and to the next panel.
    pub(super) fn sum(&self, pixels: impl Iterator<Item = (usize, f32)>, out: &mut [Line], strides: [usize; 2]) {
        let size = self.batch * self.panels * PANEL;
        let terms = pixels.map(|(pixel, sign)| (&self.values[pixel * size..][..size], sign));
        sum_into(terms, self.panels, out, strides);
    }
}

/// Adds matrices of so many `panels` across, each times its coefficient. `strides` lead to the next row and panel
/// of `out`.
pub(super) fn sum_into<'a>(
    terms: impl Iterator<Item = (&'a [f32], f32)>,
    panels: usize,
    out: &mut [Line],
    strides: [usize; 2],
) {
    let mut all = [(&[][..], 0.0); MOST_TERMS];
    let count = terms.enumerate().map(|(place, term)| all[place] = term).count();
    macro_rules! of_counts {
        ($($count:literal)+) => {
            match count {
                $($count => vectorised!(|| of_count::<$count>(std::array::from_fn(|term| all[term]), panels, out, strides)),)+
                _ => unreachable!("one to three along each axis"),
            }
        };
    }
    of_counts!(1 2 3 4 6 9);
}

#[inline(always)]
fn of_count<const N: usize>(terms: [(&[f32], f32); N], panels: usize, out: &mut [Line], strides: [usize; 2]) {
    let count = terms[0].0.len() / PANEL;
    let terms = terms.map(|(values, coefficient)| (&values.as_chunks::<PANEL>().0[..count], coefficient));
    for row in 0..count / panels {
        for panel in 0..panels {
            let mut sum = Line::ZERO;
            for &(lines, coefficient) in &terms {
                for (sum, value) in sum.0.iter_mut().zip(&lines[row * panels + panel]) {
                    *sum += coefficient * value;
                }
            }
            out[row * strides[0] + panel * strides[1]] = sum;
        }
    }
}
