//! What augmentation does to one image.

use burn::tensor::{Device, Tensor};
use bytemuck::{Pod, Zeroable};

use crate::backend::upload;

/// A row of the table that the kernels take. Its steps are in the order of its fields, and leave zeros where they
/// leave nothing.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Change {
    /// A number becomes `gain` times itself, plus `grey_gain` times the mean of its pixel, plus `offset`.
    pub gain: f32,
    pub grey_gain: f32,
    pub offset: f32,
    /// 1 to swap left and right, or else 0.
    pub mirrors: f32,
    /// By whole pixels, down and across.
    pub shift: [f32; 2],
    /// The first row and column that are cut out, and the first beyond.
    pub cut_start: [f32; 2],
    pub cut_end: [f32; 2],
}

impl Change {
    pub(crate) const NUMBERS: usize = size_of::<Self>() / size_of::<f32>();
    pub(crate) const NONE: Self = Self {
        gain: 1.0,
        grey_gain: 0.0,
        offset: 0.0,
        mirrors: 0.0,
        shift: [0.0; 2],
        cut_start: [0.0; 2],
        cut_end: [0.0; 2],
    };

    pub(crate) fn table(changes: &[Self], device: &Device) -> Tensor<2> {
        upload(bytemuck::cast_slice::<_, f32>(changes).to_vec(), [changes.len(), Self::NUMBERS], device)
    }

    /// The pixel that is shown at this row and column.
    #[inline(always)]
    pub(super) fn source(&self, [row, column]: [f32; 2], sides: [f32; 2]) -> Option<usize> {
        let from = [row - self.shift[0], self.mirrored(column - self.shift[1], sides)];
        number(from, sides).filter(|_| !self.is_cut([row, column]))
    }

    /// The pixel that shows this row and column.
    #[inline(always)]
    pub(super) fn target(&self, [row, column]: [f32; 2], sides: [f32; 2]) -> Option<usize> {
        let to = [row + self.shift[0], self.mirrored(column, sides) + self.shift[1]];
        number(to, sides).filter(|_| !self.is_cut(to))
    }

    #[inline(always)]
    fn mirrored(&self, column: f32, [_, width]: [f32; 2]) -> f32 {
        if self.mirrors > 0.0 { width - 1.0 - column } else { column }
    }

    #[inline(always)]
    fn is_cut(&self, place: [f32; 2]) -> bool {
        lies_between(place, self.cut_start, self.cut_end)
    }
}

#[inline(always)]
fn number(place: [f32; 2], sides: [f32; 2]) -> Option<usize> {
    lies_between(place, [0.0; 2], sides).then(|| (place[0] * sides[1] + place[1]) as u32 as usize)
}

/// The tests are joined without branches, which would be taken at random.
#[inline(always)]
fn lies_between(place: [f32; 2], start: [f32; 2], end: [f32; 2]) -> bool {
    (place[0] >= start[0]) & (place[1] >= start[1]) & (place[0] < end[0]) & (place[1] < end[1])
}
