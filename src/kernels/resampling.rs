//! Upsampling and pooling: convolutions of each channel by itself, with weights that follow from the places.

use super::geometry::{Direction, Geometry, Stepping};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Resampling {
    pub kernel: [usize; 2],
    pub stepping: Stepping,
    pub direction: Direction,
    /// Otherwise all taps weigh the same.
    pub is_bilinear: bool,
}

impl Resampling {
    /// Padding counts as zeros.
    pub(crate) fn average(kernel: [usize; 2], stride: [usize; 2], padding: [usize; 2]) -> Self {
        let stepping = Stepping { stride, padding, output_padding: [0; 2] };
        Self { kernel, stepping, direction: Direction::Down, is_bilinear: false }
    }

    /// Bilinear is PyTorch's without `align_corners`.
    pub(crate) fn enlargement(factor: [usize; 2], is_bilinear: bool) -> Self {
        let padding = factor.map(|factor| if is_bilinear { factor / 2 } else { 0 });
        let kernel = [0, 1].map(|axis| factor[axis] + 2 * padding[axis]);
        let stepping = Stepping { stride: factor, padding, output_padding: [0; 2] };
        Self { kernel, stepping, direction: Direction::Up, is_bilinear }
    }

    pub(crate) fn geometry(&self, input: [usize; 4]) -> Geometry {
        let weight = [input[1], input[1], self.kernel[0], self.kernel[1]];
        Geometry::new(input, weight, self.stepping, self.direction)
    }

    /// What every weight is multiplied by.
    pub(super) fn gain(&self) -> f64 {
        if self.direction == Direction::Down { 1.0 / (self.kernel[0] * self.kernel[1]) as f64 } else { 1.0 }
    }

    /// Along one axis, the weight between a fine place and a coarse one whose kernel covers it.
    pub(super) fn weight(&self, geometry: &Geometry, axis: usize, fine: usize, coarse: usize) -> f64 {
        if !self.is_bilinear {
            return 1.0;
        }
        let last = (geometry.coarse.sides()[axis] - 1) as f64;
        let centre = (fine as f64 + 0.5) / geometry.stride[axis] as f64 - 0.5;
        (1.0 - (centre.clamp(0.0, last) - coarse as f64).abs()).max(0.0)
    }
}
