//! Activations and their gradients, as the last thing that a kernel does to a number.

use burn_cubecl::tensor::CubeTensor;
use cubecl::prelude::*;

use super::launch::{Work, place};
use super::parts::{Parts, Stack, total_at};
use super::storage::{empty_like, launch, len};
use crate::kernels::Activation;
use crate::kernels::curve::{Curve, DENSITY_PEAK, TAIL_SCALE, TAIL_TERMS};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Rule {
    Plain,
    Leaky,
    LeakyGradient,
    Tanh,
    TanhGradient,
    Curve(Curve),
    CurveGradient(Curve),
}

/// A rule, with the numbers that it needs.
pub(super) struct Finish<'a> {
    pub rule: Rule,
    pub slope: f32,
    /// For a gradient, in its order: see [`keeps_output`].
    pub kept: Option<&'a CubeTensor>,
}

impl<'a> Finish<'a> {
    pub(super) const NONE: Self = Self { rule: Rule::Plain, slope: 0.0, kept: None };

    pub(super) fn forward(activation: Activation) -> Self {
        match activation {
            Activation::Leaky(slope) => Self { rule: Rule::Leaky, slope: slope as f32, kept: None },
            Activation::Tanh => Self { rule: Rule::Tanh, ..Self::NONE },
            Activation::Curve(curve) => Self { rule: Rule::Curve(curve), ..Self::NONE },
        }
    }

    pub(super) fn backward(activation: Activation, kept: &'a CubeTensor) -> Self {
        let rule = match activation {
            Activation::Leaky(_) => Rule::LeakyGradient,
            Activation::Tanh => Rule::TanhGradient,
            Activation::Curve(curve) => Rule::CurveGradient(curve),
        };
        Self { rule, kept: Some(kept), ..Self::forward(activation) }
    }
}

/// Whether its gradient is found from its output. Otherwise it needs its input.
pub(super) fn keeps_output(activation: Activation) -> bool {
    match activation {
        Activation::Leaky(slope) => slope >= 0.0,
        Activation::Tanh => true,
        Activation::Curve(_) => false,
    }
}

impl Parts {
    pub(super) fn total(self) -> CubeTensor {
        if self.is_split() { finish(&self, &Finish::NONE) } else { self.first }
    }

    /// The total of an image, in the kernels' order.
    pub(super) fn image(self) -> CubeTensor {
        self.in_order().total()
    }
}

/// Adds up parts that have no gaps, and applies the rule, in a launch of its own.
pub(super) fn finish(parts: &Parts, finish: &Finish) -> CubeTensor {
    let out = empty_like(&parts.first);
    let kept = finish.kept.unwrap_or(&parts.first);
    assert_eq!(len(kept), len(&out));
    let work = Work { loops: parts.count, ..Work::element_wise(len(&out), parts.count + 2) };
    let Finish { slope, rule, .. } = *finish;
    // SAFETY: each part and both other buffers hold a stride of numbers, and no thread goes beyond that.
    unsafe { launch!(activate, work, [&parts.first, kept, &out], parts.stack(), slope, parts.is_split(), rule) };
    out
}

#[cube(launch_unchecked)]
fn activate(
    parts: &[f32],
    kept: &[f32],
    out: &mut [f32],
    stack: &Stack,
    slope: f32,
    #[comptime] is_split: bool,
    #[comptime] rule: Rule,
) {
    let at = place();
    if at < stack.stride {
        out[at] = finished(total_at(parts, at, stack, is_split), kept, at, slope, rule);
    }
}

#[cube]
pub(super) fn finished(value: f32, kept: &[f32], at: usize, slope: f32, #[comptime] rule: Rule) -> f32 {
    match rule {
        Rule::Plain => value,
        Rule::Leaky => leak(value, value, slope),
        Rule::LeakyGradient => leak(kept[at], value, slope),
        // A driver's own tanh may overflow to NaN. Beyond 10 the result is 1 in f32.
        Rule::Tanh => 1.0 - 2.0 / ((2.0 * select(value > 10.0, 10.0f32, value)).exp() + 1.0),
        Rule::TanhGradient => value * tanh_slope(kept[at]),
        Rule::Curve(curve) => curve_value(value, curve),
        Rule::CurveGradient(curve) => value * curve_slope(kept[at], curve),
    }
}

#[cube]
fn tanh_slope(output: f32) -> f32 {
    1.0 - output * output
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
pub(super) fn leak(gate: f32, value: f32, slope: f32) -> f32 {
    select(gate > 0.0, value, slope * value)
}
