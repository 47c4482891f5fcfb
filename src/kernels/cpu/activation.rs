//! Element-wise activations and their gradients.

use super::element_wise::zip_map;
use crate::kernels::Activation;
use crate::kernels::curve::{Curve, DENSITY_PEAK, TAIL_SCALE, TAIL_TERMS};

pub(super) fn values(input: &[f32], activation: Activation) -> Vec<f32> {
    match activation {
        Activation::Leaky(slope) => {
            let slope = slope as f32;
            zip_map(input, input, |x, _| if x > 0.0 { x } else { slope * x })
        }
        // Beyond ±10 the result is ±1 in f32.
        Activation::Tanh => zip_map(input, input, |x, _| 1.0 - 2.0 / (exp(2.0 * x.clamp(-10.0, 10.0)) + 1.0)),
        Activation::Curve(curve) => curve_values(input, curve),
    }
}

/// `kept` is the output of a tanh, and the input of any other.
pub(super) fn gradient(kept: &[f32], gradient: &[f32], activation: Activation) -> Vec<f32> {
    match activation {
        Activation::Leaky(slope) => {
            let slope = slope as f32;
            zip_map(kept, gradient, |x, gradient| if x > 0.0 { gradient } else { slope * gradient })
        }
        Activation::Tanh => zip_map(kept, gradient, |y, gradient| gradient * (1.0 - y * y)),
        Activation::Curve(curve) => curve_gradient(kept, gradient, curve),
    }
}

fn curve_values(input: &[f32], curve: Curve) -> Vec<f32> {
    match curve {
        Curve::Sigmoid => zip_map(input, input, |x, _| sigmoid(x)),
        Curve::Silu => zip_map(input, input, |x, _| x * sigmoid(x)),
        Curve::Elu => zip_map(input, input, |x, _| if x > 0.0 { x } else { bounded_exp(x) - 1.0 }),
        Curve::Gelu => zip_map(input, input, |x, _| x * normal_below(x)),
    }
}

fn curve_gradient(input: &[f32], gradient: &[f32], curve: Curve) -> Vec<f32> {
    match curve {
        Curve::Sigmoid => zip_map(input, gradient, |x, gradient| gradient * sigmoid(x) * sigmoid(-x)),
        Curve::Silu => zip_map(input, gradient, |x, gradient| gradient * sigmoid(x) * (1.0 + x * sigmoid(-x))),
        Curve::Elu => zip_map(input, gradient, |x, gradient| gradient * if x > 0.0 { 1.0 } else { bounded_exp(x) }),
        Curve::Gelu => zip_map(input, gradient, |x, gradient| gradient * (normal_below(x) + x * normal_density(x))),
    }
}

#[inline(always)]
fn sigmoid(x: f32) -> f32 {
    (1.0 + bounded_exp(-x)).recip()
}

#[inline(always)]
fn normal_density(x: f32) -> f32 {
    DENSITY_PEAK * bounded_exp(-0.5 * x * x)
}

#[inline(always)]
fn normal_below(x: f32) -> f32 {
    let nearness = (1.0 + TAIL_SCALE * x.abs()).recip();
    let tail = normal_density(x) * TAIL_TERMS.iter().fold(0.0, |sum, term| (sum + term) * nearness);
    if x > 0.0 { 1.0 - tail } else { tail }
}

/// The bound keeps what follows clear of subnormal numbers, which are slow.
#[inline(always)]
fn bounded_exp(x: f32) -> f32 {
    exp(x.clamp(-40.0, 40.0))
}

/// `eˣ` for moderate `x`, without the library call that would stop vectorisation.
#[inline(always)]
fn exp(x: f32) -> f32 {
    // Adding 1.5·2²³ rounds to an integer and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let rounded = x * std::f32::consts::LOG2_E + ROUNDER;
    let rest = x - (rounded - ROUNDER) * std::f32::consts::LN_2;
    let series = [7.0, 6.0, 5.0, 4.0, 3.0, 2.0, 1.0].iter().fold(1.0, |sum, n: &f32| 1.0 + sum * rest * n.recip());
    series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23)
}
