//! Element-wise activations and their gradients, on images in the kernels' order.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::storage::{buffer, dims, empty_image, len};
use crate::kernels::{Curve, DENSITY_PEAK, TAIL_SCALE, TAIL_TERMS};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Rule {
    /// The second number where the first is positive, else that times the slope.
    Leaky,
    Tanh,
    /// From the output and its gradient.
    TanhGradient,
    Curve(Curve),
    /// From the input and the output's gradient.
    CurveGradient(Curve),
}

pub fn leaky_relu(input: &CubeTensor, slope: f32) -> CubeTensor {
    zip_map(input, input, slope, Rule::Leaky)
}

pub fn leaky_relu_gradient(input: &CubeTensor, gradient: &CubeTensor, slope: f32) -> CubeTensor {
    zip_map(input, gradient, slope, Rule::Leaky)
}

pub fn tanh(input: &CubeTensor) -> CubeTensor {
    zip_map(input, input, 0.0, Rule::Tanh)
}

pub fn tanh_gradient(output: &CubeTensor, gradient: &CubeTensor) -> CubeTensor {
    zip_map(output, gradient, 0.0, Rule::TanhGradient)
}

pub fn curve(input: &CubeTensor, curve: Curve) -> CubeTensor {
    zip_map(input, input, 0.0, Rule::Curve(curve))
}

pub fn curve_gradient(input: &CubeTensor, gradient: &CubeTensor, curve: Curve) -> CubeTensor {
    zip_map(input, gradient, 0.0, Rule::CurveGradient(curve))
}

fn zip_map(a: &CubeTensor, b: &CubeTensor, slope: f32, rule: Rule) -> CubeTensor {
    assert_eq!(len(a), len(b));
    let out = empty_image(dims(a), a);
    let (grid, group) = Work::element_wise(len(a), 3).start();
    // SAFETY: all three buffers hold `len` numbers, and no thread goes beyond that.
    unsafe {
        activate::launch_unchecked(&a.client, grid, group, buffer(a), buffer(b), buffer(&out), len(a), slope, rule)
    };
    out
}

#[cube(launch_unchecked)]
fn activate(a: &[f32], b: &[f32], out: &mut [f32], len: usize, slope: f32, #[comptime] rule: Rule) {
    let at = place();
    if at < len {
        let x = a[at];
        match rule {
            Rule::Leaky => out[at] = leak(x, b[at], slope),
            // A driver's own tanh may overflow to NaN. Beyond 10 the result is 1 in f32.
            Rule::Tanh => out[at] = 1.0 - 2.0 / ((2.0 * select(x > 10.0, 10.0f32, x)).exp() + 1.0),
            Rule::TanhGradient => out[at] = b[at] * (1.0 - x * x),
            Rule::Curve(curve) => out[at] = curve_value(x, curve),
            Rule::CurveGradient(curve) => out[at] = b[at] * curve_slope(x, curve),
        }
    }
}

#[cube]
fn curve_value(x: f32, #[comptime] curve: Curve) -> f32 {
    match curve {
        Curve::Sigmoid => sigmoid(x),
        Curve::Silu => x * sigmoid(x),
        Curve::Elu => select(x > 0.0, x, bounded_exp(x) - 1.0),
        Curve::Gelu => x * normal_below(x),
    }
}

#[cube]
fn curve_slope(x: f32, #[comptime] curve: Curve) -> f32 {
    match curve {
        Curve::Sigmoid => sigmoid(x) * sigmoid(-x),
        Curve::Silu => sigmoid(x) * (1.0 + x * sigmoid(-x)),
        Curve::Elu => select(x > 0.0, 1.0f32, bounded_exp(x)),
        Curve::Gelu => normal_below(x) + x * normal_density(x),
    }
}

#[cube]
fn sigmoid(x: f32) -> f32 {
    1.0 / (1.0 + bounded_exp(-x))
}

#[cube]
fn normal_density(x: f32) -> f32 {
    bounded_exp(-(x * x * 0.5)) * DENSITY_PEAK
}

#[cube]
fn normal_below(x: f32) -> f32 {
    let nearness = 1.0 / (x.abs() * TAIL_SCALE + 1.0);
    let mut series = 0.0f32;
    #[unroll]
    for power in 0..5usize {
        series = (series + comptime!(TAIL_TERMS[power])) * nearness;
    }
    let tail = series * normal_density(x);
    select(x > 0.0, 1.0 - tail, tail)
}

/// A driver need not have infinity.
#[cube]
fn bounded_exp(x: f32) -> f32 {
    select(x > 40.0, 40.0f32, x).exp()
}

/// `value` where `gate` is positive, else `slope · value`.
#[cube]
pub fn leak(gate: f32, value: f32, slope: f32) -> f32 {
    select(gate > 0.0, value, slope * value)
}
