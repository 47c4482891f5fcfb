//! A convex set of images, as the kernels that project onto it need it.
//!
//! With a multiplier λᵢ for each row and μ for the ball, the nearest point to `v` is
//! `clamp((v − Aᵀλ) / (1 + μ/radius), min, max)`. The kernels find the multipliers by Newton's method
//! on the dual, each step by conjugate gradients. The ball then acts as one more row, `x/radius`.
//!
//! The dual is flat wherever pixels are clamped, so a step is damped to a length that grows while
//! steps gain what they promise, and shrinks when one does not. An inequality whose multiplier falls to
//! zero within a step drops out there; clipping it afterwards would zigzag between nearly parallel rows.

use std::ops::Range;

use burn::tensor::Tensor;

#[cfg(feature = "gpu-kernels")]
use super::resident::Resident;

/// The most Newton steps in training. Some six are usual.
pub(super) const TRAINING_STEPS: usize = 60;
/// A step is kept if it loses at most this share of what the slope promised.
pub(super) const MOST_LOSS: f32 = 0.9;
/// What the allowed length of a step grows or shrinks by.
pub(super) const REACH_FACTOR: f32 = 4.0;
pub(super) const LONGEST_REACH: f32 = 1e6;
/// The share of the excess that conjugate gradients may leave in a Newton step.
pub(super) const LOOSENESS: f32 = 0.1;
/// The share of a gradient that may be left along the active rows.
pub(super) const GRADIENT_TOLERANCE: f32 = 1e-6;
/// Keeps the gradient's system solvable where active rows depend on each other.
pub(super) const GRADIENT_DAMPING: f32 = 1e-9;

/// The numbers that come one for each pixel, in the order of the samples' `.npy`.
pub(crate) struct PixelTables<T> {
    pub min: Vec<T>,
    pub max: Vec<T>,
    /// Row after row, each of unit length.
    pub rows: Vec<T>,
}

/// `min ≤ x ≤ max`, `A·x = b` in the first rows, `A·x ≤ b` in the others, and `‖x‖ ≤ radius`.
pub(crate) struct Region {
    pub doubles: PixelTables<f64>,
    pub(super) singles: PixelTables<f32>,
    /// Where each row is not zero.
    pub(super) spans: Vec<Range<usize>>,
    pub bounds: Vec<f64>,
    pub equalities: usize,
    pub radius: Option<f64>,
    #[cfg(feature = "gpu-kernels")]
    pub(super) copies: Resident,
}

/// From a network's numbers to pixels: `scale · y + offset`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct ToPixels {
    pub scale: f32,
    pub offset: f32,
}

impl ToPixels {
    pub(crate) const SAME: Self = Self { scale: 1.0, offset: 0.0 };

    pub(super) fn apply(self, value: f32) -> f32 {
        self.scale * value + self.offset
    }

    pub(super) fn undo(self, pixel: f32) -> f32 {
        (pixel - self.offset) / self.scale
    }

    /// From pixels in `0..=255` to a network's numbers.
    pub(crate) fn of_bytes<const D: usize>(self, bytes: Tensor<D>) -> Tensor<D> {
        let pixels = bytes / 255.0;
        if self == Self::SAME { pixels } else { pixels * self.scale.recip() - self.offset / self.scale }
    }
}

impl Region {
    pub(crate) fn new(doubles: PixelTables<f64>, bounds: Vec<f64>, equalities: usize, radius: Option<f64>) -> Self {
        let rounded = |values: &[f64]| values.iter().map(|&value| value as f32).collect();
        let span = |row: &[f64]| {
            let first = row.iter().position(|entry| *entry != 0.0).unwrap_or(0);
            first..row.iter().rposition(|entry| *entry != 0.0).map_or(0, |last| last + 1)
        };
        let PixelTables { min, max, rows } = &doubles;
        Self {
            singles: PixelTables { min: rounded(min), max: rounded(max), rows: rounded(rows) },
            spans: rows.chunks(min.len()).map(span).collect(),
            doubles,
            bounds,
            equalities,
            radius,
            #[cfg(feature = "gpu-kernels")]
            copies: Resident::default(),
        }
    }

    /// The numbers in one image.
    pub(crate) fn size(&self) -> usize {
        self.doubles.min.len()
    }

    /// One for each row, then one for any ball.
    pub(crate) fn multipliers(&self) -> usize {
        self.bounds.len() + usize::from(self.radius.is_some())
    }

    /// The excess that f32 can still resolve. A row's product with an image grows as the root of its size.
    pub(super) fn training_tolerance(&self) -> f64 {
        4e-7 * (self.size() as f64).sqrt()
    }

    /// The distance across the pixel range.
    pub(super) fn first_reach(&self) -> f64 {
        (self.size() as f64).sqrt()
    }

    /// More than conjugate gradients need without rounding.
    pub(super) fn most_inner_steps(&self) -> usize {
        2 * self.multipliers() + 1
    }
}
